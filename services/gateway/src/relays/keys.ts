import {
  CustodyServiceDefinition,
  Holding,
  KeyServiceClient,
  KeyServiceService,
  type DestroyKeyRequest,
  type QueueSummary,
} from '@caravan/contracts';
import { ACTOR_HEADER, keysChannel } from '@caravan/keys-rpc';
import type { ServiceContext } from '@caravan/platform';
import { Metadata } from '@grpc/grpc-js';
import type { ApiCaller, Role } from '../access/caller.js';
import { defineArea, type Area, type Operation } from '../area.js';

interface Method<Request, Response> {
  readonly path: string;
  requestSerialize(value: Request): Buffer;
  responseDeserialize(bytes: Buffer): Response;
}

/** A bundle for an application has been opened. One for a next hop needs that node's keys only. */
function mayNeedKeysOf({ holding, waitsFor }: QueueSummary, nodes: readonly string[]): boolean {
  const hasNextHop = holding === Holding.FORWARDING || holding === Holding.CUSTODY;
  return hasNextHop ? nodes.includes(waitsFor) : holding !== Holding.DELIVERY;
}

export function keysRelay({ bus, config }: ServiceContext): Area {
  const custody = bus.caller(CustodyServiceDefinition);
  let client: KeyServiceClient | undefined;

  function call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    caller: ApiCaller,
    signal: AbortSignal,
  ): Promise<Response> {
    const keys = (client ??= new KeyServiceClient(...keysChannel(config, 'gateway')));
    const metadata = new Metadata();
    metadata.set(ACTOR_HEADER, Buffer.from(caller.holder));
    const { path, requestSerialize: encode, responseDeserialize: decode } = method;
    return new Promise((resolve, reject) => {
      const running = keys.makeUnaryRequest(
        path,
        encode,
        decode,
        request,
        metadata,
        (error, response) => (error ? reject(error) : resolve(response as Response)),
      );
      signal.addEventListener('abort', () => running.cancel(), { once: true });
    });
  }

  function relay<Request, Response>(
    role: Role,
    method: Method<Request, Response>,
  ): Operation<Request, Promise<Response>> {
    return { role, run: (request, caller, signal) => call(method, request, caller, signal) };
  }

  /** The key service knows nothing of bundles, so it is told. */
  async function storedBundles(
    { key }: DestroyKeyRequest,
    caller: ApiCaller,
    signal: AbortSignal,
  ): Promise<number | undefined> {
    const { keys } = await call(
      KeyServiceService.listKeys,
      { withDestroyed: false },
      caller,
      signal,
    );
    const nodes = keys
      .filter(({ id, name }) => id === key || name === key)
      .flatMap((each) => each.nodes);
    const inventory = await custody.inventory({}).catch(() => undefined);
    return inventory?.queues.reduce(
      (sum, queue) => sum + (mayNeedKeysOf(queue, nodes) ? queue.bundles : 0),
      0,
    );
  }

  const methods = KeyServiceService;
  return defineArea(
    methods,
    {
      listKeys: relay('viewer', methods.listKeys),
      exportKey: relay('viewer', methods.exportKey),
      generateKey: relay('operator', methods.generateKey),
      importKeys: relay('operator', methods.importKeys),
      rotateKey: relay('operator', methods.rotateKey),
      retireKey: relay('operator', methods.retireKey),
      revokeKey: relay('operator', methods.revokeKey),
      destroyKey: {
        role: 'operator',
        async run(request, caller, signal) {
          const told = { ...request, storedBundles: await storedBundles(request, caller, signal) };
          return call(methods.destroyKey, told, caller, signal);
        },
      },
      requestCertificate: relay('operator', methods.requestCertificate),
      issueCertificate: relay('operator', methods.issueCertificate),
      issueRevocationList: relay('operator', methods.issueRevocationList),
      getCard: relay('operator', methods.getCard),
      offerPairing: relay('operator', methods.offerPairing),
      acceptPairing: relay('operator', methods.acceptPairing),
    },
    () => client?.close(),
  );
}
