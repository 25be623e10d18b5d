import type { ApiCaller, Role } from './access/caller.js';

/** One method of a grpc-js service definition from ts-proto. */
export interface MethodShape {
  readonly path: string;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  requestSerialize(value: never): Buffer;
  requestDeserialize(bytes: Buffer): unknown;
  responseSerialize(value: never): Buffer;
  responseDeserialize(bytes: Buffer): unknown;
}

export type ServiceShape = Readonly<Record<string, MethodShape>>;

type Input<M extends MethodShape> = M['requestStream'] extends true
  ? AsyncIterable<ReturnType<M['requestDeserialize']>>
  : ReturnType<M['requestDeserialize']>;

type Output<M extends MethodShape> = M['responseStream'] extends true
  ? AsyncIterable<ReturnType<M['responseDeserialize']>>
  : Promise<ReturnType<M['responseDeserialize']>> | ReturnType<M['responseDeserialize']>;

/** One thing that a caller can do. It knows nothing of the transport that carries it. */
export interface Operation<In = unknown, Out = unknown> {
  /** Who may call it, besides operators. */
  readonly role: Role | 'anyone';
  /**
   * `signal` aborts when the caller has gone, has lost its access, or the gateway stops. `trace` is
   * the caller's own `traceparent`.
   */
  run(request: In, caller: ApiCaller, signal: AbortSignal, trace?: string): Out;
}

export type Operations<S extends ServiceShape> = {
  readonly [K in keyof S]: Operation<Input<S[K]>, Output<S[K]>>;
};

/** One service of the API. */
export interface Area {
  readonly definition: ServiceShape;
  readonly operations: Readonly<Record<string, Operation>>;
  readonly stop?: (() => void | Promise<void>) | undefined;
}

export function defineArea<S extends ServiceShape>(
  definition: S,
  operations: Operations<S>,
  stop?: Area['stop'],
): Area {
  return { definition, operations: operations as Area['operations'], stop };
}

/** Every transport calls an operation through here, so that all apply the same roles. */
export function invoke(
  area: Area,
  method: string,
  request: unknown,
  caller: ApiCaller,
  signal: AbortSignal,
  trace?: string,
): unknown {
  const operation = Object.hasOwn(area.operations, method) ? area.operations[method] : undefined;
  if (operation === undefined) throw new RangeError(`there is no operation ${method}`);
  caller.requireRole(operation.role, method);
  return operation.run(request, caller, signal, trace);
}
