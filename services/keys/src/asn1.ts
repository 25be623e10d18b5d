import { AsnConvert } from '@peculiar/asn1-schema';

export interface Asn1Limits {
  readonly maxDepth: number;
  readonly maxNodes: number;
  readonly maxContentLength: number;
}

/** For what a peer sends. SignedData with a chain of eight certificates has some 1,200 nodes. */
export const MESSAGE_LIMITS: Asn1Limits = {
  maxDepth: 32,
  maxNodes: 4000,
  maxContentLength: 64 * 1024,
};

/** For a revocation list, which takes at least three nodes for each certificate. */
export const LIST_LIMITS: Asn1Limits = {
  maxDepth: 32,
  maxNodes: 200_000,
  maxContentLength: 1024 * 1024,
};

export class Asn1Error extends Error {
  override readonly name = 'Asn1Error';
}

/**
 * Makes a reader throw only Asn1Errors. The library takes some malformed values, and fails on them
 * later in its own ways, so this goes around all that handles what it has parsed.
 */
export function reader<Input extends unknown[], T>(
  what: string,
  read: (...input: Input) => T,
): (...input: Input) => T {
  return (...input) => {
    try {
      return read(...input);
    } catch (cause) {
      if (cause instanceof Asn1Error) throw cause;
      throw new Asn1Error(`the ${what} is malformed or nested too deeply`, { cause });
    }
  };
}

/** Reads BER or DER. `what` names the structure in the error. */
export function parseAsn1<T>(
  bytes: Uint8Array | ArrayBuffer,
  type: new () => T,
  what: string,
  limits: Asn1Limits = MESSAGE_LIMITS,
): T {
  return reader(what, () => {
    if (bytes.byteLength > limits.maxContentLength) {
      throw new Asn1Error(`the ${what} is longer than ${limits.maxContentLength} bytes`);
    }
    return AsnConvert.parse(bytes, type, { berOptions: limits });
  })();
}

export function toDer(value: unknown): Buffer {
  return Buffer.from(AsnConvert.serialize(value));
}

/** A copy in the form that the ASN.1 classes take. */
export function toArrayBuffer(bytes: Uint8Array): ArrayBuffer {
  return new Uint8Array(bytes).buffer;
}

export function toPem(label: string, der: Uint8Array): string {
  const lines = Buffer.from(der)
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}
