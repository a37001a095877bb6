// Picks a colour for each asset that stands apart from the others, on a light card and on a dark one.

// Distances are in Oklab, where about 0.02 is just noticeable.
const FAR_ENOUGH = 0.1;
// Within this lightness, a colour shows on both backgrounds.
const [DARKEST, LIGHTEST] = [0.55, 0.84];
const TURNS = [0, 14, -14, 30, -30, 55, -55, 90, -90, 135, -135, 180];
const TURNED_SATURATION = 52;
const SHADES = [0, -12, 12, -20, 20];
const TO_CONES = [
  [0.4122, 0.5363, 0.0514],
  [0.2119, 0.6807, 0.1074],
  [0.0883, 0.2817, 0.63],
];
const TO_OKLAB = [
  [0.2105, 0.7936, -0.0041],
  [1.978, -2.4286, 0.4506],
  [0.0259, 0.7828, -0.8087],
];

const times = (matrix, vector) => matrix.map((row) => row.reduce((sum, x, at) => sum + x * vector[at], 0));

function oklabOf([hue, saturation, lightness]) {
  const reach = (saturation / 100) * Math.min(lightness / 100, 1 - lightness / 100);
  const linear = [0, 8, 4].map((offset) => {
    const place = (offset + hue / 30) % 12;
    const channel = lightness / 100 - reach * Math.max(-1, Math.min(place - 3, 9 - place, 1));
    return channel <= 0.04045 ? channel / 12.92 : ((channel + 0.055) / 1.055) ** 2.4;
  });
  return times(TO_OKLAB, times(TO_CONES, linear).map(Math.cbrt));
}

/**
 * Each of the wished `[hue, saturation, lightness]` is kept, or moved as little as it takes.
 * `meet` says whether the wishes at two indices are ever shown side by side.
 */
export function coloursApart(wishes, meet) {
  const taken = [];
  return wishes.map(([hue, saturation, lightness], index) => {
    const rivals = taken.filter((_, other) => meet(index, other));
    const clearance = ({ place }) =>
      Math.min(FAR_ENOUGH, ...rivals.map((other) => Math.hypot(...place.map((x, at) => x - other[at]))));
    const options = TURNS.flatMap((turn) =>
      SHADES.map((shade) => [(hue + turn + 360) % 360, turn ? TURNED_SATURATION : saturation, lightness + shade]),
    )
      .map((hsl) => ({ hsl, place: oklabOf(hsl) }))
      .filter(({ place }) => DARKEST <= place[0] && place[0] <= LIGHTEST);
    const own = { hsl: [hue, saturation, lightness], place: oklabOf([hue, saturation, lightness]) };
    const best = options.reduce((a, b) => (clearance(b) > clearance(a) ? b : a), options[0] ?? own);
    taken.push(best.place);
    return `hsl(${best.hsl[0]}, ${best.hsl[1]}%, ${best.hsl[2]}%)`;
  });
}
