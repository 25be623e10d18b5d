import type {
  CryptoOutcome,
  CryptoServiceClient,
  PerformRequest,
  PerformResponse,
} from '@caravan/contracts';
import { Metadata, status, type ServiceError } from '@grpc/grpc-js';

/** A call is bound to one replica of the key service. Each new one may go to another. */
export const CALL_LIFETIME_MS = 2000;
const BATCH_DEADLINE_MS = 12_000;

type Call = ReturnType<CryptoServiceClient['performBatches']>;
type Finish = (error: unknown, outcomes?: readonly CryptoOutcome[]) => void;

/** Carries one batch at a time to the key service, over a call that it keeps open for the next. */
export class Line {
  /** The call that takes the next batch. */
  private open: Call | undefined;
  private underWay: { call: Call; request: PerformRequest; finish: Finish } | undefined;

  constructor(private readonly client: CryptoServiceClient) {}

  perform(request: PerformRequest, finish: Finish): void {
    try {
      const call = (this.open ??= this.dial());
      this.underWay = { call, request, finish };
      call.write(request);
    } catch (error) {
      this.underWay = undefined;
      finish(error);
    }
  }

  private dial(): Call {
    const deadline = Date.now() + CALL_LIFETIME_MS + BATCH_DEADLINE_MS;
    const call = this.client.performBatches({ deadline });
    setTimeout(() => this.retire(call), CALL_LIFETIME_MS).unref();
    call.on('data', ({ outcomes }: PerformResponse) => {
      // Another replica may have its token.
      if (outcomes[0]?.failure === 'unavailable') this.retire(call);
      this.takeUnderWay(call)?.finish(undefined, outcomes);
    });
    call.on('error', (error: ServiceError) => this.ended(call, error));
    call.on('end', () => this.ended(call, new Error('it ended the call with no answer')));
    return call;
  }

  /** A batch that is under way is still answered. */
  private retire(call: Call): void {
    if (this.open !== call) return;
    this.open = undefined;
    call.end();
  }

  private ended(call: Call, error: Partial<ServiceError>): void {
    this.retire(call);
    const lost = this.takeUnderWay(call);
    if (lost === undefined) return;
    if (error.code !== status.UNIMPLEMENTED) return lost.finish(error);
    // During an upgrade, the key service may be older than this one.
    const options = { deadline: Date.now() + BATCH_DEADLINE_MS };
    this.client.perform(lost.request, new Metadata(), options, (failure, response) =>
      lost.finish(failure, response?.outcomes),
    );
  }

  private takeUnderWay(call: Call): Line['underWay'] {
    const { underWay } = this;
    if (underWay?.call !== call) return undefined;
    this.underWay = undefined;
    return underWay;
  }
}
