import {
  CryptoOutcome,
  type CryptoMethod,
  type CryptoServiceServer,
  type PerformRequest,
  type PerformResponse,
} from '@caravan/contracts';
import { CryptoUnavailableError } from '@caravan/crypto';
import { decodeMethod, type Performer } from '@caravan/keys-rpc';
import { follow, type ServiceContext } from '@caravan/platform';
import type { Engine } from '../engine/engine.js';
import type { Access } from './access.js';
import type { Activity } from './activity.js';
import { statusOf } from './status.js';
import { CallEndedError, StreamedData, type StreamedOperation } from './streamed-data.js';

const NO_METHOD: Performer = () => Promise.reject(new RangeError('the operation has no method'));

function traced({ operation: name, algorithm }: CryptoMethod, perform: Performer): Performer {
  return (crypto, operation) => {
    const span = operation.trace === undefined ? undefined : follow(`keys.${name}`, operation);
    const outcome = perform(crypto, operation);
    if (span === undefined) return outcome;
    outcome.then(
      ({ keyId, failure }) => span.note({ algorithm, key_id: keyId }).end(failure),
      () => span.note({ algorithm }).end('unavailable'),
    );
    return outcome;
  };
}

function performerFor(method: CryptoMethod | undefined): Performer {
  try {
    return method ? traced(method, decodeMethod(method)) : NO_METHOD;
  } catch (error) {
    return () => Promise.reject(error as Error);
  }
}

export function cryptoService(
  { log, tallies }: ServiceContext,
  engine: Engine,
  access: Access,
  activity: Activity,
): CryptoServiceServer {
  const inline = engine.over();

  function outcomeOfFault(error: unknown): CryptoOutcome {
    const isAway = error instanceof CryptoUnavailableError || error instanceof CallEndedError;
    if (!isAway) log.error({ err: error }, 'an operation failed');
    const detail = (error as Error).message;
    return CryptoOutcome.create({ failure: isAway ? 'unavailable' : 'fault', detail });
  }

  function count(operations: number, since: number): void {
    tallies.add('keys.operations', {}, operations);
    tallies.add('keys.calls');
    tallies.add('keys.call_seconds', {}, (performance.now() - since) / 1000);
  }

  async function performBatch({ methods, operations }: PerformRequest): Promise<PerformResponse> {
    const since = performance.now();
    const performers = methods.map(performerFor);
    const outcomes = await Promise.all(
      operations.map((operation) =>
        (performers[operation.method] ?? NO_METHOD)(inline, operation).catch(outcomeOfFault),
      ),
    );
    count(operations.length, since);
    return { outcomes };
  }

  async function performStream(
    data: StreamedData,
    { method, operation }: StreamedOperation,
  ): Promise<void> {
    const since = performance.now();
    const outcome = await performerFor(method)(engine.over(data), operation).catch(outcomeOfFault);
    count(1, since);
    await data.conclude(outcome);
  }

  return {
    perform(call, reply) {
      const run = async (): Promise<void> => {
        access.requireUser(call);
        reply(null, await activity.track(performBatch(call.request)));
      };
      run().catch((error: unknown) => reply(statusOf(error, log)));
    },
    performBatches(call) {
      const run = async (): Promise<void> => {
        access.requireUser(call);
        for await (const request of call.iterator({ destroyOnReturn: false })) {
          const response = await activity.track(performBatch(request as PerformRequest));
          await new Promise((written) => call.write(response, written));
        }
        call.end();
      };
      run().catch((error: unknown) => call.cancelled || call.emit('error', statusOf(error, log)));
    },
    performStreamed(call) {
      const run = async (): Promise<void> => {
        access.requireUser(call);
        const data = new StreamedData(call);
        do await activity.track(performStream(data, await data.nextOperation()));
        while (data.staysOpen);
        call.end();
      };
      run().catch((error: unknown) => {
        if (!(error instanceof CallEndedError)) call.emit('error', statusOf(error, log));
        else call.end();
      });
    },
  };
}
