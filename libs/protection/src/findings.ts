import { PAYLOAD_TYPE, type Bundle } from '@caravan/bundle';
import type { KeyId } from '@caravan/crypto';
import { coversPayload } from './coverage.js';
import {
  PRIMARY_TYPE,
  type Check,
  type Decision,
  type Operation,
  type PayloadRange,
} from './operation.js';
import { refuseFor, type Failure, type Processed, type Refusal } from './outcome.js';

/** What becomes of an operation that did not succeed, if the bundle is not refused for it. */
export type Remedy = 'leave' | 'remove' | 'drop-target';

/** Written out, because spreading the operation costs microseconds for every bundle. */
export function passed(
  { kind, suite, source, destination, target, range }: Operation,
  result: 'verified' | 'decrypted',
  keyId: KeyId,
  coversPrimary: boolean,
): Check {
  return { kind, suite, source, destination, target, range, result, keyId, coversPrimary };
}

/** The checks made on one bundle, and what policy makes of those that failed. */
export class Findings {
  readonly #checks: Check[] = [];
  readonly #doubts: { operation: Operation; failure: Failure }[] = [];

  pass(
    operation: Operation,
    result: 'verified' | 'decrypted',
    keyId: KeyId,
    coversPrimary: boolean,
  ): void {
    this.#checks.push(passed(operation, result, keyId, coversPrimary));
  }

  skip(operation: Operation, detail: string): void {
    this.#checks.push({ ...operation, result: 'skipped', detail });
  }

  fail(operation: Operation, decision: Decision, failure: Failure): Remedy | Refusal {
    const { cause, detail } = failure;
    const unable = decision.role === 'verifier' && (cause === 'no-key' || cause === 'unsupported');
    this.#checks.push({ ...operation, result: unable ? 'skipped' : 'failed', cause, detail });
    if (unable) return 'leave';

    const { kind, target } = operation;
    const action = decision.onFailure ?? 'refuse';
    const hidesPayload = target.type === PAYLOAD_TYPE && (kind === 'pcb' || kind === 'bcb');
    const essential = target.type === PAYLOAD_TYPE || target.type === PRIMARY_TYPE;
    if (
      action === 'refuse' ||
      (action === 'drop-target' && essential) ||
      (hidesPayload && decision.role === 'acceptor')
    ) {
      return this.refuse(refuseFor(kind, failure));
    }
    if (action === 'unless-another') {
      this.#doubts.push({ operation, failure });
      return decision.role === 'acceptor' ? 'remove' : 'leave';
    }
    return action === 'drop-target' ? action : 'leave';
  }

  refuse(refusal: Refusal): Refusal {
    return { ...refusal, checks: this.#checks };
  }

  conclude(bundle: Bundle, awaits?: PayloadRange): Processed {
    for (const { operation, failure } of this.#doubts) {
      const others = this.#checks.filter(
        (check) => check.kind === operation.kind && check.result === 'verified',
      );
      if (!coversPayload(bundle, others)) return this.refuse(refuseFor(operation.kind, failure));
    }
    return { ok: true, bundle, checks: this.#checks, awaits };
  }
}
