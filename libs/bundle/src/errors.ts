/** Bytes that are not what their format says. */
export class BundleFormatError extends Error {
  override readonly name = 'BundleFormatError';

  constructor(
    /** Counted from the first byte that was being read. */
    readonly offset: number,
    readonly field: string,
    readonly problem: string,
    /** Whether more bytes could have made it right. */
    readonly truncated = false,
  ) {
    super(`${field} at byte ${offset}: ${problem}`);
  }
}

/** A request for something that the bundle's format cannot carry or does not allow. */
export class BundleEncodeError extends Error {
  override readonly name = 'BundleEncodeError';
}

/** The result of `read`, or undefined where the bytes that it reads are malformed. */
export function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof BundleFormatError) return undefined;
    throw error;
  }
}
