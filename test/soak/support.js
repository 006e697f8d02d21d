/** `npm run soak` runs these tests at full size, and `.ci/run` small. */
export const sized = (small, full) => (process.env.KEELSON_SOAK ? full : small);

/** Whole numbers below a limit, the same for the same seed. */
export function seeded(seed) {
  let state = seed;
  return (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}
