import { FILE_DESCRIPTOR_SET } from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import { BinaryReader } from '@bufbuild/protobuf/wire';
import type { Server } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import type { Area } from '../area.js';

type PackageDefinition = ConstructorParameters<typeof ReflectionService>[0];

const HEALTH_CHECK_MS = 500;

/** A FileDescriptorSet has one repeated field, the files. */
function fileDescriptors(): Uint8Array[] {
  const reader = new BinaryReader(Buffer.from(FILE_DESCRIPTOR_SET, 'base64'));
  const files: Uint8Array[] = [];
  while (reader.pos < reader.len) {
    reader.tag();
    files.push(reader.bytes());
  }
  return files;
}

/** Adds gRPC health checking and reflection. The API serves while the bus is there. */
export function addIntrospection(
  server: Pick<Server, 'addService'>,
  { bus, signal }: ServiceContext,
  areas: readonly Area[],
): void {
  const paths = areas.flatMap(({ definition }) => Object.values(definition)[0]?.path ?? []);
  const services = paths.map((path) => path.split('/')[1] ?? '');
  const contracts = { caravan: { fileDescriptorProtos: fileDescriptors() } };
  new ReflectionService(contracts as unknown as PackageDefinition, { services }).addToServer(
    server,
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
