import { pino, type Logger } from 'pino';

export type { Logger };

export interface LogDestination {
  write(line: string): void;
}

/** Leaves out whatever else hangs on an error, which could be a request with its payload. */
function describeError(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const { type, message, stack, code } = pino.stdSerializers.err(error);
  return { type, message, stack, code: code as unknown };
}

/** Writes JSON lines, to standard error unless told otherwise. */
export function createLogger(
  service: string,
  level: string,
  destination: LogDestination = process.stderr,
): Logger {
  return pino(
    {
      level,
      base: { service, pid: process.pid },
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: describeError },
    },
    destination,
  );
}
