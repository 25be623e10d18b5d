import { styleText } from 'node:util';
import { createLogger, type Logger } from '@caravan/platform';
import { printable, printableLines } from '../terminal/text.js';

const COLOURS = { debug: 'dim', warn: 'yellow', error: 'red', fatal: 'red' } as const;
const IN_THE_MARGIN = new Set(['time', 'level', 'service', 'pid', 'msg', 'err']);

/** One JSON log line as a person wants it. What peers wrote stays text. */
export function readableLine(json: string, coloured: boolean): string {
  const record = JSON.parse(json) as Record<string, unknown>;
  const { time, level, service, msg = '', err } = record;
  const paint = (colour: Parameters<typeof styleText>[0] | undefined, text: string): string =>
    coloured && colour ? styleText(colour, text) : text;
  const cause = (err as { message?: string } | undefined)?.message ?? err;
  const message = cause === undefined || cause === msg ? msg : `${String(msg)}: ${String(cause)}`;
  const fields = Object.entries(record)
    .filter(([key]) => !IN_THE_MARGIN.has(key))
    .map(([key, value]) => `${key}=${typeof value === 'string' ? value : JSON.stringify(value)}`);
  const colour = COLOURS[level as keyof typeof COLOURS];
  return [
    paint('dim', new Date(time as number).toTimeString().slice(0, 8)),
    paint(colour, String(level).padEnd(5)),
    paint('cyan', String(service).padEnd(8)),
    printable(String(message)),
    ...(fields.length > 0 ? [paint('dim', printable(fields.join(' ')))] : []),
  ].join(' ');
}

/** Readable on a terminal, and JSON otherwise. `CARAVAN_LOG_FORMAT=text|json` decides instead. */
function logsAreReadable(): boolean {
  const format = process.env.CARAVAN_LOG_FORMAT;
  return format ? format === 'text' : process.stderr.isTTY;
}

export function processLogger(service: string, level: string): Logger {
  const { stderr } = process;
  // A closed terminal or a full disk loses log lines, and must not take the node with it.
  if (stderr.listenerCount('error') === 0) stderr.on('error', () => undefined);
  if (!logsAreReadable()) {
    // JSON leaves C1 controls and reordering characters as they are, and logs end up on terminals.
    return createLogger(service, level, {
      write: (line) => void stderr.write(printableLines(line)),
    });
  }
  const coloured = stderr.isTTY && stderr.hasColors();
  return createLogger(service, level, {
    write: (line) => void stderr.write(`${readableLine(line, coloured)}\n`),
  });
}
