import { ACTOR_HEADER } from '@caravan/keys-rpc';
import type { ServiceContext } from '@caravan/platform';
import type { ServerUnaryCall } from '@grpc/grpc-js';
import { Refusal } from '../management/refusal.js';

export type AnyCall = Pick<
  ServerUnaryCall<unknown, unknown>,
  'getAuthContext' | 'metadata' | 'getPath'
>;

/** Who is calling, by the certificate that TLS has checked. */
function holderOf(call: AnyCall): string {
  return String(call.getAuthContext().sslPeerCertificate?.subject.CN);
}

/** Only the security service may use a key, and only an operator may manage one. */
export class Access {
  constructor(private readonly context: ServiceContext) {}

  requireUser(call: AnyCall): void {
    if (holderOf(call) !== 'security') this.deny(call, 'only the security service may use a key');
  }

  /** Gives the operator's name. The gateway has authenticated the one that it names. */
  requireManager(call: AnyCall): string {
    const holder = holderOf(call);
    if (holder === 'operator') return holder;
    const [actor] = holder === 'gateway' ? call.metadata.get(ACTOR_HEADER) : [];
    return actor?.length ? actor.toString() : this.deny(call, 'only an operator may manage keys');
  }

  private deny(call: AnyCall, rule: string): never {
    const actor = holderOf(call);
    const subject = call.getPath();
    this.context.audit({ kind: 'security-failure', action: 'keys-denied', actor, subject });
    throw new Refusal('PERMISSION_DENIED', `${rule}, and this is ${actor}`);
  }
}
