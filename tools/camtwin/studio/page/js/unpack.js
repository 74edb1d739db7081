// The server's answers: the JSON's length, the JSON, then the pictures that it points to.

/** Return the JSON at once, and `withPictures()`, which puts bitmaps in place of the pointers. */
export function unpack(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const places = [];
  const text = new TextDecoder().decode(new Uint8Array(buffer, 4, length));
  const answer = JSON.parse(text, function (key, value) {
    if (Array.isArray(value?.bytes)) places.push([this, key]);
    return value;
  });
  const decode = async ([owner, key]) => {
    const [first, end] = owner[key].bytes;
    const file = new Blob([new Uint8Array(buffer, 4 + length + first, end - first)]);
    owner[key] = await createImageBitmap(file, { colorSpaceConversion: "none" });
  };
  return { answer, withPictures: () => Promise.all(places.map(decode)).then(() => answer) };
}
