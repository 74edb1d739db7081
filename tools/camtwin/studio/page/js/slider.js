// How a slider's travel maps onto a parameter's range.

import { clamp, rounded } from "./format.js";

const STEPS = 200;
const FEW_VALUES = 40;

/** Return {steps, valueAt(step), stepOf(value)}, or null for a range without ends. */
export function sliderScale({ minimum, maximum, step, digits = 3 }, usual) {
  if (minimum == null || maximum == null || !(maximum > minimum)) return null;
  const span = maximum - minimum;
  const steps = step && span / step <= FEW_VALUES ? Math.floor(span / step) : STEPS;
  const [valueAt, shareOf] = steps === STEPS ? curve(minimum, maximum, usual) : straight(minimum, maximum);
  const snapped = (value) =>
    step ? minimum + step * Math.round((value - minimum) / step) : rounded(value, digits);
  return {
    steps,
    valueAt: (index) => clamp(snapped(Number(valueAt(index / steps).toFixed(12))), minimum, maximum),
    stepOf: (value) => Math.round(steps * shareOf(clamp(value, minimum, maximum))),
  };
}

function straight(minimum, maximum, power = 1) {
  return [
    (share) => minimum + (maximum - minimum) * share ** power,
    (value) => ((value - minimum) / (maximum - minimum)) ** (1 / power),
  ];
}

/** Wide ranges are stretched, so that the usual value does not sit against one end. */
function curve(minimum, maximum, usual) {
  const ratio = maximum / minimum;
  if (minimum > 0 && ratio >= 8) {
    return [(share) => minimum * ratio ** share, (value) => Math.log(value / minimum) / Math.log(ratio)];
  }
  const share = usual / maximum;
  if (minimum !== 0 || share >= 0.3) return straight(minimum, maximum);
  if (share > 0) return straight(0, maximum, Math.log(share) / Math.log(0.3));
  return straight(0, maximum, maximum >= 50 ? 4 : 1);
}
