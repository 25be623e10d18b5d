export type RefusalCode =
  'INVALID_ARGUMENT' | 'NOT_FOUND' | 'ALREADY_EXISTS' | 'FAILED_PRECONDITION' | 'PERMISSION_DENIED';

/** A request that is not carried out. The message tells the caller why, and what to do. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly code: RefusalCode,
    message: string,
  ) {
    super(message);
  }
}

export const invalid = (message: string): Refusal => new Refusal('INVALID_ARGUMENT', message);
export const unmet = (message: string): Refusal => new Refusal('FAILED_PRECONDITION', message);
