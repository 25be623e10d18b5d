/** A negative answer, such as a failed verification or a timeout: exit status 1. */
export class NegativeAnswer extends Error {
  override readonly name = 'NegativeAnswer';
}

/** Bad usage or unreadable input: exit status 2. The message says what to do. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

/** The codes of the API that say no to a request which was in order. */
const NEGATIVE_CODES: readonly unknown[] = [
  'UNAVAILABLE',
  'DEADLINE_EXCEEDED',
  'NOT_FOUND',
  'PERMISSION_DENIED',
  'FAILED_PRECONDITION',
  'RESOURCE_EXHAUSTED',
  'ABORTED',
];

export function exitStatusOf(error: unknown): 1 | 2 {
  if (error instanceof NegativeAnswer) return 1;
  return error instanceof Error && 'code' in error && NEGATIVE_CODES.includes(error.code) ? 1 : 2;
}
