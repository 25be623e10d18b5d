import { ReplicaServiceDefinition } from '@caravan/contracts';
import { BusCallError, pause, type ServiceContext } from '@caravan/platform';

const ROLL_CALL_MS = 2000;
/** A replica that is silent for this many roll calls in a row has died or frozen. */
const MISSED_CALLS = 5;
const ANY_REPLICA = 'any';

async function watch({ bus, instance }: ServiceContext, over: AbortSignal): Promise<void> {
  const missed = new Map([[ANY_REPLICA, 0]]);
  while (!over.aborted) {
    const [replicas] = await Promise.all([
      bus.gather(ReplicaServiceDefinition, 'describe', {}, ROLL_CALL_MS).catch(() => []),
      pause(ROLL_CALL_MS, over),
    ]);
    // If this replica does not hear even itself, the silence is the bus's.
    if (!replicas.some((one) => one.instance === instance)) continue;
    for (const [known, count] of missed) missed.set(known, count + 1);
    for (const one of replicas.filter(({ service }) => service === 'security')) {
      missed.set(one.instance, 0).set(ANY_REPLICA, 0);
    }
    if (Math.max(...missed.values()) >= MISSED_CALLS) return;
  }
}

/**
 * Securing a large payload takes minutes, so no timeout can tell a slow replica from a dead one.
 * This fails the call as soon as a replica that may have been working on it is gone.
 */
export async function whileSecurityLives<T>(context: ServiceContext, call: Promise<T>): Promise<T> {
  const over = new AbortController();
  const lost = watch(context, over.signal).then(() => {
    throw new BusCallError('the security service went away');
  });
  return Promise.race([call, lost]).finally(() => over.abort());
}
