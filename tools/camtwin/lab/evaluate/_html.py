"""Building a page as a tree, so that no text can ever be read as markup."""

from collections.abc import Iterable
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

Content = Element | str | None

# The page can neither run a script nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tag(name: str, *content: Content, **attributes: str) -> Element:
    """Make an element; `td.number` has the class number. None is left out."""
    name, *classes = name.split(".")
    element = Element(name, attributes | ({"class": " ".join(classes)} if classes else {}))
    for item in content:
        if isinstance(item, Element):
            element.append(item)
        elif item and len(element):
            element[-1].tail = (element[-1].tail or "") + item
        elif item:
            element.text = (element.text or "") + item
    return element


def table(kind: str, header: Iterable[Element], rows: Iterable[Iterable[Element]]) -> Element:
    """Make a table that scrolls sideways where the page is narrow."""
    body = tag("tbody", *(tag("tr", *cells) for cells in rows))
    return tag("div.scroll", tag(f"table.{kind}", tag("thead", tag("tr", *header)), body))


def page(title: str, *content: Content) -> str:
    """Return a whole, self-contained document."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        Element("meta", {"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", (files(__package__) / "report.css").read_text("utf-8")),
    )
    document = tag("html", head, tag("body", tag("main", *content)), lang="en-GB")
    return f"<!doctype html>\n{tostring(document, 'unicode', method='html')}\n"
