/** A negative answer, such as a failed verification or a timeout: exit status 1. */
export class NegativeAnswer extends Error {
  override readonly name = 'NegativeAnswer';
}

/** Bad usage or unreadable input: exit status 2. The message says what to do. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}
