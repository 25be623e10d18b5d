import { fork, spawn } from 'node:child_process';
import cluster from 'node:cluster';
import { createInterface } from 'node:readline';
import type { Logger, ServiceName } from '@caravan/platform';
import type { Launch, Report } from './child.js';
import { serviceEnvironment } from './runtime.js';

/** The server caches what it has just written, and Go lets its heap grow to twice what is in use. */
const NATS_MEMORY_GOAL = '512MiB';
/** Below that goal it need not hurry: with a small heap, Go would collect after every few chunks. */
const NATS_HEAP_GROWTH_PERCENT = '1600';

/** JetStream does not come back from these by itself, although the server keeps running. */
const JETSTREAM_BROKEN = /JetStream out of .*DISABLED|JetStream Shutdown|Critical write error/i;

/**
 * Replicas are workers of `node:cluster`, so that they share their listening ports. A connection
 * goes to whichever accepts it, which a paused one never does.
 */
export function serviceLaunch(service: ServiceName, configFile: string, shared: boolean): Launch {
  const exec = process.argv[1] ?? '';
  const args = ['serve', service, '--config', configFile, '--supervised'];
  const stdio: ('ignore' | 'inherit' | 'ipc')[] = ['ignore', 'ignore', 'inherit', 'ipc'];
  const env = serviceEnvironment(service);
  return (report) => {
    if (!shared) return fork(exec, args, { stdio, env }).on('message', report);
    cluster.schedulingPolicy = cluster.SCHED_NONE;
    cluster.setupPrimary({ exec, args, stdio });
    return cluster
      .fork(env)
      .on('error', () => undefined)
      .process.on('message', (message: Report) => report(message));
  };
}

/** The server has a session of its own, so that Ctrl-C does not end it before the services. */
export function natsLaunch(program: string, configFile: string, log: Logger): Launch {
  return (report) => {
    const server = spawn(program, ['-c', configFile], {
      env: { GOMEMLIMIT: NATS_MEMORY_GOAL, GOGC: NATS_HEAP_GROWTH_PERCENT, ...process.env },
      detached: true,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    createInterface(server.stderr).on('line', (line) => {
      const [, level = 'FTL', message = line] = /^\[\d+\] [\d/ :.]+\[(\w+)\] (.*)/.exec(line) ?? [];
      if (level === 'WRN') log.warn(message);
      else if (level === 'ERR' || level === 'FTL') log.error(message);
      else log.debug(message);

      if (message === 'Server is ready') report({ state: 'ready' });
      if (level === 'FTL') report({ state: 'failed', reason: message, lasting: false });
      if (!server.killed && JETSTREAM_BROKEN.test(message)) {
        report({ state: 'failed', reason: `${message}. Is the disk full?`, lasting: false });
        server.kill('SIGKILL');
      }
    });
    return server;
  };
}
