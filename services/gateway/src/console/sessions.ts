import { createHash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { readTlsFiles } from '@caravan/keys-rpc';
import { SharedRecord, type ServiceContext } from '@caravan/platform';
import { ApiCaller, type Identity } from '../access/caller.js';
import type { AccessRegister } from '../access/register.js';
import { ApiError } from '../api-error.js';

export type ConsoleRole = 'viewer' | 'operator';

/** A link that has not been used, or a session. Only the digest of its secret is kept. */
interface Pass {
  readonly kind: 'link' | 'session';
  readonly digest: string;
  readonly identity: Identity;
  readonly role: ConsoleRole;
  readonly expiresAtMs: number;
}

export interface Secret {
  readonly secret: string;
  readonly expiresAtMs: number;
}

const LIFE_MS = { link: 3_600_000, session: 12 * 3_600_000 };
/** Of each kind, for each holder. The oldest makes room. */
const MAX_PASSES = 64;
/** They are stored as one message. */
const MAX_IN_ALL = 1024;
/** How long another replica may go on honouring a session that has ended. */
const FRESH_MS = 1000;
const BUS_PATIENCE_MS = 2000;

const notSignedIn = (why: string): ApiError => new ApiError('UNAUTHENTICATED', why);

/**
 * Who is signed in to the console, on any replica. A session stands for the certificate that asked
 * for its link, and ends with that certificate's grant.
 */
export class Sessions {
  /** It salts the digests, so that new credentials for the node end every session. */
  private readonly authority: Buffer;
  private readonly stored: SharedRecord<{ passes: Pass[] }>;
  private known: readonly Pass[] = [];
  private readAt = -Infinity;
  private reading: Promise<unknown> | undefined;

  constructor(
    private readonly context: ServiceContext,
    private readonly register: AccessRegister,
  ) {
    this.authority = readTlsFiles(context.config, 'gateway').ca;
    const tooNew = (): ApiError =>
      new ApiError('FAILED_PRECONDITION', 'the sessions were stored by a newer Caravan');
    this.stored = new SharedRecord(context.state, 'console', { passes: [] as Pass[] }, tooNew);
  }

  async createLink(identity: Identity, role: ConsoleRole): Promise<Secret> {
    const { pass, secret } = this.mint('link', identity, role);
    await this.change((passes) => [...passes, pass]);
    return { secret, expiresAtMs: pass.expiresAtMs };
  }

  /** Uses up a link, and ends the session that the browser had before. */
  async signIn(linkSecret: string, earlierSecret: string, from: string): Promise<Secret> {
    const linkIn = (passes: readonly Pass[]): Pass => {
      const link = this.find(passes, 'link', linkSecret);
      if (link === undefined) throw notSignedIn('this link has been used, or has expired');
      return link;
    };
    const { identity, role, holder } = await this.callerOf(
      linkIn((await this.stored.read()).passes),
    );
    const { pass, secret } = this.mint('session', identity, role as ConsoleRole);
    await this.change((passes) => {
      const ended = [linkIn(passes), this.find(passes, 'session', earlierSecret)];
      return [...passes.filter((one) => !ended.includes(one)), pass];
    });
    await this.record('sign-in', holder, `as ${role}, from ${from}`);
    return { secret, expiresAtMs: pass.expiresAtMs };
  }

  async signOut(secret: string, { holder }: ApiCaller): Promise<void> {
    const digest = this.digestOf(secret);
    await this.change((passes) => passes.filter((pass) => pass.digest !== digest));
    await this.record('sign-out', holder);
  }

  async authenticate(secret: string): Promise<ApiCaller> {
    const find = (): Pass | undefined => this.find(this.known, 'session', secret);
    if (find() === undefined) {
      // Another replica may have begun it a moment ago, and after a reading that is under way.
      await this.reading?.catch(() => undefined);
      await this.refresh();
    } else if (performance.now() - this.readAt > FRESH_MS && this.context.bus.connected) {
      // An operator must be able to see what is wrong while the bus is away.
      const patience = sleep(BUS_PATIENCE_MS, undefined, { ref: false });
      await Promise.race([this.refresh().catch(() => undefined), patience]);
    }
    const session = find();
    if (session === undefined) throw notSignedIn('this session has ended');
    return this.callerOf(session);
  }

  private async callerOf({ identity, role }: Pass): Promise<ApiCaller> {
    const granted = await this.register.authenticate(identity);
    if (granted.role === 'application') {
      throw notSignedIn(`${identity.holder} is now an application, which has no console`);
    }
    return new ApiCaller(identity, granted.role === 'operator' ? role : 'viewer');
  }

  private record(action: string, actor: string, detail?: string): Promise<void> {
    this.context.audit({ kind: 'access', action, actor, subject: 'console', detail });
    return this.context.audit.flush();
  }

  private digestOf(secret: string): string {
    return createHash('sha256').update(this.authority).update(secret).digest('base64url');
  }

  private mint(
    kind: Pass['kind'],
    identity: Identity,
    role: ConsoleRole,
  ): { pass: Pass; secret: string } {
    const secret = randomBytes(24).toString('base64url');
    const expiresAtMs = Math.min(Date.now() + LIFE_MS[kind], identity.validUntilMs);
    return { secret, pass: { kind, digest: this.digestOf(secret), identity, role, expiresAtMs } };
  }

  private find(passes: readonly Pass[], kind: Pass['kind'], secret: string): Pass | undefined {
    const digest = this.digestOf(secret);
    return passes.find(
      (pass) => pass.kind === kind && pass.digest === digest && pass.expiresAtMs > Date.now(),
    );
  }

  private refresh(): Promise<unknown> {
    return (this.reading ??= this.stored
      .read()
      .then(({ passes }) => {
        this.known = passes;
        this.readAt = performance.now();
      })
      .finally(() => (this.reading = undefined)));
  }

  private async change(edit: (passes: Pass[]) => Pass[]): Promise<void> {
    const { passes } = await this.stored.change((earlier) => ({
      passes: withinLimits(edit(earlier.passes)),
    }));
    // A reading that began before the change must not have the last word.
    await this.reading?.catch(() => undefined);
    this.known = passes;
  }
}

function withinLimits(passes: readonly Pass[]): Pass[] {
  const counts = new Map<string, number>();
  const kept = passes.toReversed().filter(({ kind, identity, expiresAtMs }) => {
    const sort = `${kind} ${identity.holder}`;
    const count = (counts.get(sort) ?? 0) + 1;
    counts.set(sort, count);
    return count <= MAX_PASSES && expiresAtMs > Date.now();
  });
  return kept.slice(0, MAX_IN_ALL).reverse();
}
