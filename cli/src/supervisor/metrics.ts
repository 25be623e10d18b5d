// Under `caravan up`, one port has the metrics of every process. They come over the IPC channels,
// so they are there while the bus is away.
import type { ChildProcess } from 'node:child_process';
import type { ProcessRecord } from '@caravan/platform';
import type { Launch } from './child.js';

/** A paused process is left out, well within the 10 s that Prometheus waits. */
const ANSWER_MS = 3000;
const QUESTION = 'metrics?';

interface Family {
  readonly comments: Set<string>;
  readonly samples: string[];
}

const isAnswer = (message: unknown): message is { metrics: string } =>
  typeof message === 'object' && message !== null && 'metrics' in message;

/** The child's side. */
export function answerSupervisor(scrape: () => Promise<string>): void {
  process.on('message', (message) => {
    if (message !== QUESTION) return;
    const send = (metrics: string): unknown => process.send?.({ metrics }, () => undefined);
    scrape().then(send, () => send(''));
  });
}

/** Labels each replica's series, and keeps those of one metric together, as the format demands. */
export function mergeExpositions(parts: readonly { replica: number; text: string }[]): string {
  const families = new Map<string, Family>();
  for (const { replica, text } of parts) {
    let family: Family | undefined;
    for (const line of text.split('\n')) {
      const name = /^# (?:HELP|TYPE|UNIT) (\S+)/.exec(line)?.[1];
      if (name !== undefined) {
        families.set(name, (family = families.get(name) ?? { comments: new Set(), samples: [] }));
        family.comments.add(line);
      } else if (/^\w+\{/.test(line)) {
        family?.samples.push(line.replace('{', `{replica="${replica}",`));
      }
    }
  }
  const lines = [...families.values()].flatMap(({ comments, samples }) => [
    ...comments,
    ...samples,
  ]);
  return lines.map((line) => `${line}\n`).join('');
}

/** The supervisor's side. */
export class NodeMetrics {
  private readonly askers = new Map<number | undefined, () => Promise<string>>();

  watching(launch: Launch): Launch {
    return (report) => {
      const child = launch((message) => isAnswer(message) || report(message));
      this.askers.set(child.pid, askerOf(child));
      return child.once('exit', () => this.askers.delete(child.pid));
    };
  }

  async scrape(processes: readonly ProcessRecord[]): Promise<string> {
    const parts = processes.map(async ({ pid, replica, ready }) => ({
      replica,
      text: (ready && (await this.askers.get(pid)?.())) || '',
    }));
    return mergeExpositions(await Promise.all(parts));
  }
}

/** One question is open at a time, so that none pile up before a process that does not answer. */
function askerOf(child: ChildProcess): () => Promise<string> {
  const waiting = new Set<(text: string) => void>();
  let isAsked = false;
  child.on('message', (message) => {
    if (!isAnswer(message)) return;
    isAsked = false;
    for (const settle of waiting) settle(message.metrics);
  });
  return () =>
    new Promise((resolve) => {
      const settle = (text: string): void => {
        clearTimeout(timer);
        waiting.delete(settle);
        resolve(text);
      };
      const timer = setTimeout(settle, ANSWER_MS, '');
      waiting.add(settle);
      if (!isAsked) child.send(QUESTION, () => undefined);
      isAsked = true;
    });
}
