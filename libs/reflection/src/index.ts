import { FILE_DESCRIPTOR_SET } from '@caravan/contracts';
import { BinaryReader } from '@bufbuild/protobuf/wire';
import type { Server } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';

type PackageDefinition = ConstructorParameters<typeof ReflectionService>[0];
type Definition = Readonly<Record<string, { readonly path: string }>>;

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

/** Describes these services to callers, and returns their full names. */
export function addReflection(
  server: Pick<Server, 'addService'>,
  definitions: readonly Definition[],
): string[] {
  const paths = definitions.flatMap((definition) => Object.values(definition)[0]?.path ?? []);
  const services = paths.map((path) => path.split('/')[1] ?? '');
  const contracts = { caravan: { fileDescriptorProtos: fileDescriptors() } };
  new ReflectionService(contracts as unknown as PackageDefinition, { services }).addToServer(
    server,
  );
  return services;
}
