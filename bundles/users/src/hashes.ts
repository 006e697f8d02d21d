import { createHmac, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

/** scrypt's parameters and result; `salt` and `hash` are in base64. */
export interface Hash {
  readonly N: number;
  readonly r: number;
  readonly p: number;
  readonly salt: string;
  readonly hash: string;
}

type Cost = Pick<Hash, 'N' | 'r' | 'p'>;

/** For what people choose: 16 MB, five times over. */
const CHOSEN: Cost = { N: 2 ** 14, r: 8, p: 5 };
/** A long random secret cannot be guessed at any speed, so the first start need not wait for a costly hash. */
export const GENERATED: Cost = { N: 2 ** 8, r: 8, p: 1 };
const LENGTH = 32;

export async function hashSecret(secret: string, cost = CHOSEN): Promise<Hash> {
  const salt = randomBytes(16).toString('base64');
  return { ...cost, salt, hash: (await derive(secret, salt, cost)).toString('base64') };
}

export function isHash(value: unknown): value is Hash {
  const { N, r, p, salt, hash } = Object(value) as Hash;
  return (
    [N, r, p].every((cost) => Number.isInteger(cost) && cost > 0) &&
    typeof salt === 'string' &&
    typeof hash === 'string' &&
    Buffer.from(hash, 'base64').length === LENGTH
  );
}

/** Checks secrets. It remembers the right ones, keyed, since HTTP Basic sends the password with every request. */
export class Verifier {
  #key: Buffer | undefined;
  readonly #proven = new WeakMap<Hash, Buffer>();

  isProven(secret: string, hash: Hash | undefined): boolean {
    const proof = hash && this.#proven.get(hash);
    return proof !== undefined && timingSafeEqual(proof, this.#proofOf(secret));
  }

  /** Without a hash it takes as long as with one, so the time tells nobody which users exist. */
  async verify(secret: string, hash: Hash | undefined): Promise<boolean> {
    if (this.isProven(secret, hash)) return true;
    const derived = await derive(secret, hash?.salt ?? '', hash ?? CHOSEN);
    if (!hash || !timingSafeEqual(derived, Buffer.from(hash.hash, 'base64'))) return false;
    this.#proven.set(hash, this.#proofOf(secret));
    return true;
  }

  #proofOf(secret: string): Buffer {
    this.#key ??= randomBytes(LENGTH);
    return createHmac('sha256', this.#key).update(secret).digest();
  }
}

function derive(secret: string, salt: string, { N, r, p }: Cost): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    // Keyboards differ in how they compose accented letters.
    scrypt(secret.normalize('NFC'), Buffer.from(salt, 'base64'), LENGTH, { N, r, p }, (error, key) =>
      error ? reject(error) : resolve(key),
    );
  });
}
