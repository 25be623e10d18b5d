import type { ServiceContext } from '@caravan/platform';
import { addReflection } from '@caravan/reflection';
import type { Server } from '@grpc/grpc-js';
import { HealthImplementation } from 'grpc-health-check';
import type { Area } from '../area.js';

const HEALTH_CHECK_MS = 500;

/** Adds gRPC health checking and reflection. The API serves while the bus is there. */
export function addIntrospection(
  server: Pick<Server, 'addService'>,
  { bus, signal }: ServiceContext,
  areas: readonly Area[],
): void {
  const services = addReflection(
    server,
    areas.map(({ definition }) => definition),
  );

  const health = new HealthImplementation();
  let wasServing: boolean | undefined;
  const update = (): void => {
    const isServing = bus.connected && !signal.aborted;
    if (isServing === wasServing) return;
    wasServing = isServing;
    for (const name of ['', ...services])
      health.setStatus(name, isServing ? 'SERVING' : 'NOT_SERVING');
  };
  update();
  const timer = setInterval(update, HEALTH_CHECK_MS).unref();
  signal.addEventListener('abort', () => {
    clearInterval(timer);
    update();
  });
  health.addToServer(server as Parameters<HealthImplementation['addToServer']>[0]);
}
