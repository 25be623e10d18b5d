import { createHash } from 'node:crypto';
import type { PolicyInForce } from '@caravan/contracts';
import { DocumentError, readText } from '@caravan/documents';
import { isLostRace, resolvePath, type Config, type ServiceContext } from '@caravan/platform';
import { INSECURE_POLICY, Policy, STRICT_POLICY } from '@caravan/policy';

const KEY = 'policy';
const RECORD_VERSION = 1;
/** No replica judges by a policy that it last saw confirmed longer ago than this. */
export const POLICY_LEASE_MS = 1000;

interface Applied {
  readonly file: string;
  readonly text: string;
  readonly by: string;
  readonly atMs: number;
}

interface PolicyRecord {
  readonly version: number;
  /** The digest of the configured policy that it overrides. A change to that one ends it. */
  readonly overrides: string;
  readonly applied?: Applied | undefined;
}

const digestOf = (text: string): string => createHash('sha256').update(text).digest('hex');

function configuredPolicy(config: Config): { origin: string; policy: Policy } {
  if (config.policy === undefined) {
    return config.insecure
      ? { origin: 'insecure', policy: new Policy('--insecure', INSECURE_POLICY) }
      : { origin: 'default', policy: new Policy('the default policy', STRICT_POLICY) };
  }
  const file = resolvePath(config, config.policy);
  if (config.insecure) {
    const message = 'a policy file and `insecure` exclude each other; remove one of them';
    throw new DocumentError(file, [{ message }]);
  }
  return { origin: 'file', policy: new Policy(file, readText(file)) };
}

/**
 * The policy in force. It is one record in the service's bucket, so it changes whole, and a replica
 * that cannot confirm its copy stops judging.
 */
export class PolicyStore {
  private readonly configured: ReturnType<typeof configuredPolicy>;
  private readonly configuredDigest: string;
  private policy: Policy;
  private applied: Applied | undefined;
  private revision: number | undefined;
  private confirmedAt = -Infinity;
  private refreshing: Promise<void> | undefined;

  constructor(private readonly context: ServiceContext) {
    this.configured = configuredPolicy(context.config);
    this.configuredDigest = digestOf(this.configured.policy.text);
    this.policy = this.configured.policy;
  }

  async current(): Promise<Policy> {
    const ageMs = (): number => performance.now() - this.confirmedAt;
    while (ageMs() > POLICY_LEASE_MS) await this.refresh();
    if (ageMs() > POLICY_LEASE_MS / 2) this.refresh().catch(() => undefined);
    return this.policy;
  }

  async describe(): Promise<PolicyInForce> {
    const { file, text, hops, accept, protect } = await this.current();
    const rules = [...hops.rules, ...accept.rules, ...protect.rules];
    const { id, aliases } = this.context.config;
    return {
      origin: this.applied ? 'applied' : this.configured.origin,
      file,
      text,
      digest: digestOf(text),
      appliedBy: this.applied?.by ?? '',
      appliedAtMs: this.applied?.atMs ?? 0,
      nodeIds: [id, ...aliases],
      rules: rules.map(({ label, line = 0 }) => ({ name: label, line })),
    };
  }

  /** Without a policy, returns to the configured one. Replicas follow within the lease. */
  async replace(policy: Policy | undefined, by: string): Promise<{ file: string; digest: string }> {
    await this.current();
    const { file, text } = policy ?? this.configured.policy;
    await this.write(policy && { file, text, by, atMs: Date.now() });
    return { file, digest: digestOf(text) };
  }

  private async write(applied: Applied | undefined, previousSeq?: number): Promise<void> {
    const record: PolicyRecord = {
      version: RECORD_VERSION,
      overrides: this.configuredDigest,
      applied,
    };
    const state = await this.context.state();
    await state.put(KEY, JSON.stringify(record), previousSeq === undefined ? {} : { previousSeq });
  }

  private refresh(): Promise<void> {
    return (this.refreshing ??= this.read().finally(() => (this.refreshing = undefined)));
  }

  private async read(): Promise<void> {
    const state = await this.context.state();
    const askedAt = performance.now();
    const entry = await state.get(KEY);
    const revision = entry?.revision ?? 0;
    if (revision !== this.revision) {
      const record = entry?.json<PolicyRecord>();
      if (record && record.version !== RECORD_VERSION) {
        throw this.unusable('it was stored by a newer Caravan');
      }
      if (this.revision === undefined && record?.overrides !== this.configuredDigest) {
        await this.adoptConfigured(record, revision);
        return;
      }
      this.adopt(record?.applied);
      this.revision = revision;
    }
    this.confirmedAt = askedAt;
  }

  /** A replica that starts with another policy in its configuration brings that one into force. */
  private async adoptConfigured(
    earlier: PolicyRecord | undefined,
    revision: number,
  ): Promise<void> {
    try {
      await this.write(undefined, revision);
    } catch (error) {
      if (isLostRace(error)) return;
      throw error;
    }
    const { file } = this.configured.policy;
    const detail = `sha256 ${this.configuredDigest}`;
    const { audit, log } = this.context;
    audit({ kind: 'policy', action: 'configure', actor: 'configuration', subject: file, detail });
    if (earlier?.applied) {
      log.warn(`the configured policy has changed, and replaces ${earlier.applied.file}`);
    }
  }

  private adopt(applied: Applied | undefined): void {
    const { alarms, log } = this.context;
    try {
      this.policy = applied ? new Policy(applied.file, applied.text) : this.configured.policy;
    } catch (error) {
      throw this.unusable((error as Error).message);
    }
    this.applied = applied;
    alarms.clear('policy-unusable');
    log.info({ policy: this.policy.file, appliedBy: applied?.by }, 'policy in force');
    if (this.policy.text !== INSECURE_POLICY) return alarms.clear('insecure');
    alarms.raise(
      'insecure',
      'this node is insecure: it admits any bundle and protects none; ' +
        'use --peer-key or --policy in place of --insecure',
    );
  }

  private unusable(cause: string): Error {
    const message = `bundles wait, since this replica cannot read the stored policy: ${cause}`;
    this.context.alarms.raise('policy-unusable', message);
    return new Error(message);
  }
}
