export interface Problem {
  readonly line?: number | undefined;
  readonly message: string;
}

/** What is wrong with a file that a user wrote, one `file:line: cause` to a line. */
export class DocumentError extends Error {
  override readonly name = 'DocumentError';

  constructor(
    readonly file: string,
    readonly problems: readonly Problem[],
    options?: ErrorOptions,
  ) {
    const where = (line?: number): string => (line === undefined ? file : `${file}:${line}`);
    super(problems.map(({ line, message }) => `${where(line)}: ${message}`).join('\n'), options);
  }
}
