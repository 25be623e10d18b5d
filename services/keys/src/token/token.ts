import { CryptoUnavailableError } from '@caravan/crypto';
import { Slots, Stopwatch } from '@caravan/platform';
import ck, { type Handle, type PKCS11, type Template } from 'pkcs11js';

/** The codes after which only a new login helps. */
const LOST = /SESSION|DEVICE|TOKEN|HANDLE_INVALID|LOGGED_IN|INITIALIZED|_ACTIVE|GENERAL_ERROR/;
/** How tokens say that their input does not decrypt. SoftHSM says only "general error". */
const UNDECRYPTABLE = /_DATA_|WRAPPED_KEY|AEAD|GENERAL_ERROR|FUNCTION_FAILED/;
const FIND_AT_ONCE = 256;

/** The PKCS#11 return value behind an error. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error ? /^CKR_\w+/.exec(error.message)?.[0] : undefined;
}

export function unlessUndecryptable(error: unknown): undefined {
  if (!UNDECRYPTABLE.test(codeOf(error) ?? '')) throw error;
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function openSession(api: PKCS11, slot: Handle): Handle {
  return api.C_OpenSession(slot, ck.CKF_SERIAL_SESSION | ck.CKF_RW_SESSION);
}

export interface Login {
  readonly api: PKCS11;
  readonly slot: Handle;
  /** Logged in. It serves the calls that are made on the event loop. */
  readonly session: Handle;
  readonly description: string;
  /** Whether a symmetric operation takes less time than a trip to another thread. */
  readonly isQuick: boolean;
}

/** Begins an operation on a session. */
type Start = (session: Handle) => void;

/** One login to a token. Every failure of the token comes out as a CryptoUnavailableError. */
export class Token {
  readonly api: PKCS11;
  readonly mechanisms: ReadonlySet<number>;
  /** Why this login is of no more use. */
  lost: string | undefined;
  private readonly idle: Handle[] = [];
  private readonly pool: Slots;
  private readonly inline = new Stopwatch('token.duration_seconds', { thread: 'main' });
  private readonly threaded = new Stopwatch('token.duration_seconds', { thread: 'pool' });
  /** The library does not keep the input of a call on another thread from being collected. */
  private readonly underWay = new Map<Promise<unknown>, unknown>();

  constructor(
    readonly login: Login,
    poolSize: number,
    private readonly onLost: () => void,
  ) {
    this.api = login.api;
    this.pool = new Slots(poolSize);
    this.mechanisms = new Set(this.api.C_GetMechanismList(login.slot));
  }

  /** For calls that return quickly. */
  now<T>(work: (session: Handle) => T): T {
    this.requireLogin();
    const startedAt = this.inline.start();
    try {
      return work(this.login.session);
    } catch (error) {
      throw this.explained(error);
    } finally {
      this.inline.stop(startedAt);
    }
  }

  /** Lends a session, for calls that run on another thread. */
  pooled<T>(work: (session: Handle) => Promise<T>): Promise<T> {
    return this.pool.run(async () => {
      const session = this.idle.pop() ?? this.open();
      const result = await this.within(session, work);
      this.idle.push(session);
      return result;
    });
  }

  /** Opens a session for an operation in many parts, which may take long. */
  async dedicated<T>(work: (session: Handle) => Promise<T>): Promise<T> {
    const session = this.open();
    const result = await this.within(session, work);
    this.discard(session);
    return result;
  }

  /** Awaits a call on another thread. The token is not closed under it. */
  async offThread<T>(call: Promise<T>, ...inputs: unknown[]): Promise<T> {
    const startedAt = this.threaded.start();
    this.underWay.set(call, inputs);
    try {
      return await call;
    } finally {
      this.underWay.delete(call);
      this.threaded.stop(startedAt);
    }
  }

  /** An operation in one part: on the event loop if it is quick, and otherwise off it. */
  perform(
    job: 'Sign' | 'Encrypt',
    start: Start,
    input: Uint8Array,
    outputBytes: number,
    isQuick = this.login.isQuick,
  ): Buffer | Promise<Buffer> {
    const [data, output] = [asBuffer(input), Buffer.allocUnsafe(outputBytes)];
    if (isQuick) {
      return this.now((session) => {
        start(session);
        return job === 'Sign'
          ? this.api.C_Sign(session, data, output)
          : this.api.C_Encrypt(session, data, output);
      });
    }
    return this.pooled((session) => {
      start(session);
      return this.offThread(this.api[`C_${job}Async`](session, data, output), data);
    });
  }

  /** Like `perform`. It gives nothing for an input that does not decrypt. */
  decrypt(
    start: Start,
    input: Uint8Array,
    isQuick = this.login.isQuick,
  ): Buffer | undefined | Promise<Buffer | undefined> {
    const [data, output] = [asBuffer(input), Buffer.allocUnsafe(input.length)];
    if (isQuick) {
      return this.now((session) => {
        start(session);
        try {
          return this.api.C_Decrypt(session, data, output);
        } catch (error) {
          return unlessUndecryptable(error);
        }
      });
    }
    return this.pooled((session) => {
      start(session);
      const decrypting = this.api.C_DecryptAsync(session, data, output);
      return this.offThread(decrypting, data).catch(unlessUndecryptable);
    });
  }

  find(template: Template): Handle[] {
    return this.now((session) => {
      const found: Handle[] = [];
      this.api.C_FindObjectsInit(session, template);
      for (let more; (more = this.api.C_FindObjects(session, FIND_AT_ONCE)).length > 0;) {
        found.push(...more);
      }
      this.api.C_FindObjectsFinal(session);
      return found;
    });
  }

  /** Undefined for an object that another replica has just removed. */
  read(object: Handle, attribute: number): Buffer | undefined {
    return this.ifPresent(
      (session) => this.api.C_GetAttributeValue(session, object, [{ type: attribute }])[0]?.value,
    );
  }

  remove(object: Handle): void {
    this.ifPresent((session) => this.api.C_DestroyObject(session, object));
  }

  giveUp(reason: string): void {
    if (this.lost !== undefined) return;
    this.lost = reason;
    this.onLost();
  }

  async close(): Promise<void> {
    this.lost ??= 'the key service has logged out';
    while (this.underWay.size > 0) await Promise.allSettled(this.underWay.keys());
    finalize(this.api);
  }

  requireLogin(): void {
    if (this.lost !== undefined)
      throw new CryptoUnavailableError(`the token is away: ${this.lost}`);
  }

  private ifPresent<T>(work: (session: Handle) => T): T | undefined {
    return this.now((session) => {
      try {
        return work(session);
      } catch (error) {
        if (codeOf(error) !== 'CKR_OBJECT_HANDLE_INVALID') throw error;
        return undefined;
      }
    });
  }

  private open(): Handle {
    return this.now(() => openSession(this.api, this.login.slot));
  }

  /** A session on which something failed may be in the middle of an operation, so it is closed. */
  private async within<T>(session: Handle, work: (session: Handle) => Promise<T>): Promise<T> {
    try {
      this.requireLogin();
      return await work(session);
    } catch (error) {
      this.discard(session);
      throw this.explained(error);
    }
  }

  private discard(session: Handle): void {
    try {
      if (this.lost === undefined) this.api.C_CloseSession(session);
    } catch (error) {
      this.giveUp(`it answered ${codeOf(error)}`);
    }
  }

  private explained(error: unknown): unknown {
    const code = codeOf(error);
    if (code === undefined) return error;
    if (LOST.test(code)) this.giveUp(`it answered ${code}`);
    return new CryptoUnavailableError(`the token answered ${code}`, { cause: error });
  }
}

export function finalize(api: PKCS11): void {
  try {
    api.C_Finalize();
  } catch {
    // A module whose token has gone may fail even at this.
  }
}
