import type { ServiceContext } from '../context.js';
import { COUNTED_FROM_ZERO } from './catalogue.js';
import { counter, gauge } from './instruments.js';

/** The metrics that every replica has. Call it before anything is tallied. */
export function measureReplica(context: ServiceContext): void {
  for (const name of COUNTED_FROM_ZERO[context.service] ?? []) counter(name, () => [{ value: 0 }]);
  gauge('ready', () => [{ value: Number(context.ready && context.bus.connected) }]);
  gauge('bus.connected', () => [{ value: Number(context.bus.connected) }]);
  // After the first word, an alarm's name may say which neighbour or rule it is about.
  gauge('alarms', () => [
    { value: 0, labels: { alarm: 'none' } },
    ...context.alarms.list().map(({ name }) => ({
      value: 1,
      labels: { alarm: name.split(' ')[0] ?? '' },
    })),
  ]);
  gauge('process.memory_bytes', () => [{ value: process.memoryUsage.rss() }]);
  gauge('process.start_time_seconds', () => [{ value: Math.round(performance.timeOrigin / 1000) }]);
  counter('process.cpu_seconds', () => {
    const { user, system } = process.cpuUsage();
    return [{ value: (user + system) / 1e6 }];
  });
}
