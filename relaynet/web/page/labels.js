// Finds each relay's number a place on the map, where it covers no other number and no node.

export const LABEL_HEIGHT = 16;
const DIRECTIONS = 16;
const DISTANCES = [15, 22, 30, 40, 52, 66, 82, 100, 120, 145];
/** A number would rather stand this much farther away than have a line run through a number. */
const CROSSING_COST = 70;

/**
 * Returns a box for each of the `spots` that has room for one. A box has its centre in `x` and `y`,
 * a `width` and a `height`, and here also its `spot`. The boxes `taken` stay uncovered.
 */
export function placeLabels(spots, taken, { width, height }) {
  const mean = (axis) => spots.reduce((sum, spot) => sum + spot[axis], 0) / spots.length;
  const middle = { x: mean("x"), y: mean("y") };
  const fromMiddle = ({ x, y }) => Math.hypot(x - middle.x, y - middle.y);
  const isInside = (box) =>
    Math.min(box.x, width - box.x) >= box.width / 2 &&
    Math.min(box.y, height - box.y) >= box.height / 2;

  const labels = [];
  for (const spot of spots.toSorted((one, other) => fromMiddle(one) - fromMiddle(other))) {
    let best = { cost: Infinity };
    for (const { distance, box } of candidates(spot, middle)) {
      if (distance >= best.cost) break;
      const isCovered = (other) => overlap(box, other);
      if (!isInside(box) || labels.some(isCovered) || taken.some(isCovered)) continue;
      const crossed = labels.filter((other) => lineCrosses(box, other) || lineCrosses(other, box));
      const cost = distance + CROSSING_COST * crossed.length;
      if (cost < best.cost) best = { cost, box };
    }
    if (best.box) labels.push(best.box);
  }
  return labels;
}

/** The nearest come first, and among them those that point away from the `middle`. */
function* candidates(spot, middle) {
  const outward = Math.atan2(spot.y - middle.y, spot.x - middle.x);
  const size = { width: 9 + 7 * String(spot.relay).length, height: LABEL_HEIGHT };
  for (const distance of DISTANCES) {
    for (let turn = 0; turn < DIRECTIONS; turn++) {
      const angle = outward + ((-1) ** turn * Math.ceil(turn / 2) * 2 * Math.PI) / DIRECTIONS;
      const [x, y] = [spot.x + distance * Math.cos(angle), spot.y + distance * Math.sin(angle)];
      yield { distance, box: { spot, x, y, ...size } };
    }
  }
}

function overlap(one, other) {
  return (
    Math.abs(one.x - other.x) < (one.width + other.width) / 2 + 1 &&
    Math.abs(one.y - other.y) < (one.height + other.height) / 2 + 1
  );
}

/** Whether the line from a label to its spot comes near the centre of a box. */
function lineCrosses({ spot, x, y }, box) {
  const [dx, dy] = [x - spot.x, y - spot.y];
  const along = ((box.x - spot.x) * dx + (box.y - spot.y) * dy) / (dx ** 2 + dy ** 2);
  const part = Math.max(0, Math.min(1, along));
  return Math.hypot(spot.x + part * dx - box.x, spot.y + part * dy - box.y) < box.width / 2 + 1;
}
