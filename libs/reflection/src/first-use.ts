import type { MethodDefinition, Server, UntypedHandleCall } from '@grpc/grpc-js';

export type Registrar = Pick<Server, 'addService'>;
type Definition = MethodDefinition<unknown, unknown>;
export type Shape = Pick<Definition, 'path' | 'requestStream' | 'responseStream'>;

interface Method {
  readonly definition: Definition;
  readonly handle: (...args: unknown[]) => void;
}

/** Serves these methods with what `load` adds, and calls that only once one of them is called. */
export function addOnFirstUse(
  server: Registrar,
  shapes: readonly Shape[],
  load: (registrar: Registrar) => void,
): void {
  const methods = new Map<string, Method>();
  const addService: Server['addService'] = (service, handlers) => {
    for (const [name, definition] of Object.entries(service)) {
      const handle = handlers[name] ?? handlers[definition.originalName ?? name];
      methods.set(definition.path, { definition, handle: handle as Method['handle'] });
    }
  };
  for (const shape of shapes) {
    const method = (): Method => {
      if (methods.size === 0) load({ addService });
      return methods.get(shape.path) as Method;
    };
    const definition: Definition = {
      ...shape,
      requestSerialize: (request) => method().definition.requestSerialize(request),
      requestDeserialize: (bytes) => method().definition.requestDeserialize(bytes),
      responseSerialize: (response) => method().definition.responseSerialize(response),
      responseDeserialize: (bytes) => method().definition.responseDeserialize(bytes),
    };
    const handle: UntypedHandleCall = (...args: unknown[]) => method().handle(...args);
    server.addService({ [shape.path]: definition }, { [shape.path]: handle });
  }
}
