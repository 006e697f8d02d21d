import fc from 'fast-check';

export const SEEDED = { seed: 20, numRuns: 1000 };

/** Text made of a syntax's own pieces, which gets further into a parser than random characters do. */
export function jumble(pieces) {
  return fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((chosen) => chosen.join(''));
}

export function unlessRefused(parse) {
  try {
    return parse();
  } catch (error) {
    // By name, as build/ and dist/ each have the class.
    if (error.name === 'KeelsonError') return undefined;
    throw error;
  }
}

/** Each text is refused with a KeelsonError, or parses to something that survives being written and read. */
export function checkRoundTrips(t, texts, parse, write) {
  let accepted = 0;
  const roundTrips = (text) => {
    const parsed = unlessRefused(() => parse(text));
    if (parsed === undefined) return;
    accepted++;
    const again = parse(write(parsed));
    t.deepEqual(again, parsed);
    t.is(write(again), write(parsed));
  };
  fc.assert(fc.property(texts, roundTrips), SEEDED);
  t.true(accepted > 20, `only ${accepted} texts were valid`);
}
