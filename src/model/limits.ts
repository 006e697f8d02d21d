/** Bounds on users' input, well above real use. */
export interface Limits {
  /** Bytes of an archive, as a file or a download. */
  readonly archiveSize: number;
  /** Bytes of all files of a bundle together. */
  readonly unpackedSize: number;
  /** Files, folders and links in a bundle. */
  readonly entries: number;
  /** Bytes of a manifest, a bundle's package.json or a descriptor. */
  readonly descriptorSize: number;
  /** Milliseconds that a download may take. */
  readonly downloadTime: number;
}

const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: Limits = {
  archiveSize: 512 * MIB,
  unpackedSize: 2048 * MIB,
  entries: 200_000,
  descriptorSize: 16 * MIB,
  downloadTime: 300_000,
};

/** Depth of a filter or an XML document. It keeps recursive readers within the stack. */
export const MAX_NESTING = 256;
