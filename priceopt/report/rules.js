// What is wrong with a decided price. The limits come from the rule catalogue, and an approval names the same ones.

import { decisionOn, isSlip, priceOf } from "./decisions.js";
import { plainPrice } from "./rows.js";

/** @import { Gap, Packed, Row } from "./rows.js" */

const ROUNDING = 1e-9;

/** @type {WeakMap<Packed, Map<number, Gap[]>>} */
const gapsByRow = new WeakMap();

/** @param {Row} row */
function gapsOf({ packed, index }) {
  let byRow = gapsByRow.get(packed);
  if (!byRow) {
    gapsByRow.set(packed, byRow = new Map());
    for (const gap of packed.gaps) {
      for (const end of [gap[0], gap[1]]) byRow.get(end)?.push(gap) ?? byRow.set(end, [gap]);
    }
  }
  return byRow.get(index) ?? [];
}

/** @param {Row} row */
const priced = (row) => `${row.name} at ${plainPrice(priceOf(row))}`;

/** The members of its family that would end on another price. @param {Row} row */
export const familyApart = (row) =>
  (row.region.families.get(row.family) ?? []).filter((other) => priceOf(other) !== priceOf(row));

/** A sentence for each fault of the row's decision. @param {Row} row @returns {Generator<string>} */
export function* faultsOf(row) {
  const decision = decisionOn(row);
  if (!decision || (decision.price === null && row.isNew)) return;
  if (isSlip(decision)) {
    yield `That is no price, and an approval would refuse it. Write it like ${plainPrice(row.oldPrice)}.`;
    return;
  }
  const price = priceOf(row);
  const trusted = row.trusted(price);
  const today = row.trusted(row.oldPrice);
  const moves = price !== row.oldPrice;
  if ((row.marginAt(price) ?? 0) < 0) yield "It sells below cost.";
  if (row.unitsAfter > 0 && !row.at(price).units) yield "It is expected to sell nothing.";
  if ([row.oldPrice, today].every((anchor) => price > 2 * anchor || anchor > 2 * price)) {
    const far = price > row.oldPrice ? "Over twice" : "Under half";
    yield `${far} the price: approval refuses it unless a rule reaches that far.`;
    return;
  }
  if (moves && row.lock) yield `It moves although ${row.lock}.`;
  const crossed = row.packed.limits.flatMap(({ words, side, required, prices }) => {
    const limit = prices[row.index];
    if (limit === null || side * (trusted - limit) <= 0 || !(moves || required)) return [];
    return [`${side > 0 ? "above" : "below"} the ${plainPrice(limit)} set by ${words}`];
  });
  if (crossed.length) yield `It is ${crossed.join(", and ")}.`;
  else if (row.forced && !moves) yield "The rule that forced the change stays broken.";
  const fits = row.endings.some(([start, stop, step]) =>
    start <= price && price < stop && (price - start) % step === 0
  );
  if (moves && !fits) yield "It does not fit the price endings.";
  if (trusted !== today && Math.abs(trusted - today) < row.minChange) {
    yield `It moves by less than the minimum change of ${plainPrice(row.minChange)}.`;
  }

  for (const [dearRow, cheapRow, ratio, dearDeposit, cheapDeposit, fault, rule] of gapsOf(row)) {
    const { region: { rows }, packed: { phrases } } = row;
    const [dear, cheap] = [rows[dearRow], rows[cheapRow]];
    if (dear.trusted(priceOf(dear)) - dearDeposit > ratio * (cheap.trusted(priceOf(cheap)) - cheapDeposit) + ROUNDING) {
      yield `${priced(dear)} ${phrases[fault]} ${priced(cheap)} (${phrases[rule]}).`;
    }
  }
  const apart = familyApart(row);
  if (apart.length && row.region.families.get(row.family)?.some((member) => priceOf(member) !== member.oldPrice)) {
    yield `Its family no longer has one price: ${apart[0].name} is at ${plainPrice(priceOf(apart[0]))}.`;
  }
}
