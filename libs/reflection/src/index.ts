// The two libraries here parse .proto files and bring a second grpc-js. That is a third of the time
// that a service takes to start, and most nodes are never asked, so they are loaded on first use.
import { createRequire } from 'node:module';
import { BinaryReader } from '@bufbuild/protobuf/wire';
import { FILE_DESCRIPTOR_SET } from '@caravan/contracts';
import type * as Reflection from '@grpc/reflection';
import type * as Health from 'grpc-health-check';
import { addOnFirstUse, type Registrar, type Shape } from './first-use.js';

type PackageDefinition = ConstructorParameters<typeof Reflection.ReflectionService>[0];
type Definition = Readonly<Record<string, { readonly path: string }>>;

const HEALTH_CHECK_MS = 500;

const REFLECTION: readonly Shape[] = ['v1', 'v1alpha'].map((version) => ({
  path: `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
  requestStream: true,
  responseStream: true,
}));

const HEALTH: readonly Shape[] = ['Check', 'List', 'Watch'].map((name) => ({
  path: `/grpc.health.v1.Health/${name}`,
  requestStream: false,
  responseStream: name === 'Watch',
}));

const load = (name: string): unknown => createRequire(import.meta.url)(name);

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

function addReflection(server: Registrar, services: string[]): void {
  const { ReflectionService } = load('@grpc/reflection') as typeof Reflection;
  const contracts = { caravan: { fileDescriptorProtos: fileDescriptors() } };
  new ReflectionService(contracts as unknown as PackageDefinition, { services }).addToServer(
    server,
  );
}

function addHealth(server: Registrar, services: string[], { isServing, signal }: Condition): void {
  const health = new (load('grpc-health-check') as typeof Health).HealthImplementation();
  let wasServing: boolean | undefined;
  const update = (): void => {
    const serving = !signal.aborted && isServing();
    if (serving === wasServing) return;
    wasServing = serving;
    for (const name of ['', ...services]) {
      health.setStatus(name, serving ? 'SERVING' : 'NOT_SERVING');
    }
  };
  update();
  const timer = setInterval(update, HEALTH_CHECK_MS).unref();
  signal.addEventListener('abort', () => {
    clearInterval(timer);
    update();
  });
  health.addToServer(server as Parameters<typeof health.addToServer>[0]);
}

export interface Condition {
  readonly isServing: () => boolean;
  /** Aborts when the server starts to drain. */
  readonly signal: AbortSignal;
}

/** Adds gRPC reflection and health checking for these services. */
export function addIntrospection(
  server: Registrar,
  definitions: readonly Definition[],
  condition: Condition,
): void {
  const paths = definitions.flatMap((definition) => Object.values(definition)[0]?.path ?? []);
  const services = paths.map((path) => path.split('/')[1] ?? '');
  addOnFirstUse(server, REFLECTION, (registrar) => addReflection(registrar, services));
  addOnFirstUse(server, HEALTH, (registrar) => addHealth(registrar, services, condition));
}
