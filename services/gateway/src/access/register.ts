import { compileEidPattern } from '@caravan/bundle';
import { AccessGrant } from '@caravan/contracts';
import { SERVICE_NAMES, SharedRecord, type ServiceContext } from '@caravan/platform';
import { ApiError, invalid } from '../api-error.js';
import { ApiCaller, ROLES, type Identity, type Role } from './caller.js';

const OPERATOR = 'operator';
/** How long another replica may go on honouring a grant that was revoked. */
const FRESH_MS = 1000;
const MAX_REGISTER_BYTES = 512 * 1024;

export function checkHolder(holder: string): void {
  if (!/^[a-z0-9][a-z0-9_.-]{0,62}$/.test(holder)) {
    throw invalid(
      `${JSON.stringify(holder)} cannot name a holder: use up to 63 small letters, digits, ".", "_" and "-"`,
    );
  }
  if ([OPERATOR, ...SERVICE_NAMES].includes(holder)) {
    throw invalid(`the credentials of "${holder}" are the node's own; choose another name`);
  }
}

function checkGrant({ holder, role, endpoints, fingerprint }: AccessGrant): void {
  checkHolder(holder);
  if (!ROLES.includes(role as Role)) throw invalid(`a role is one of ${ROLES.join(', ')}`);
  if (role === 'application' && endpoints.length === 0) {
    throw invalid('an application needs at least one endpoint to send and receive as');
  }
  if (role !== 'application' && endpoints.length > 0) {
    throw invalid(`endpoints are granted to applications, and not to the ${role} role`);
  }
  if (!/^[0-9a-f]{64}$/.test(fingerprint)) throw invalid('a fingerprint is a SHA-256 in hex');
  endpoints.forEach(compileEidPattern);
}

/** Who may call the API: the built-in operator, the configuration's grants, and those made since. */
export class AccessRegister {
  private readonly standing: readonly AccessGrant[];
  private readonly stored: SharedRecord<{ grants: AccessGrant[] }>;
  private cached: { readonly at: number; readonly grants: Promise<AccessGrant[]> } | undefined;

  constructor(private readonly context: ServiceContext) {
    const grants = [{ holder: OPERATOR, role: 'operator' }, ...context.config.api.access];
    this.standing = grants.map((grant) =>
      AccessGrant.fromPartial({ ...grant, grantedBy: 'configuration' }),
    );
    const tooNew = (): ApiError =>
      new ApiError('FAILED_PRECONDITION', 'the grants were stored by a newer Caravan');
    this.stored = new SharedRecord(
      context.state,
      'access',
      { grants: [] as AccessGrant[] },
      tooNew,
    );
  }

  async authenticate(identity: Identity): Promise<ApiCaller> {
    const { holder, fingerprint } = identity;
    // An operator must be able to ask what is wrong while the bus is away.
    if (holder === OPERATOR) return new ApiCaller(identity, 'operator');
    const fits = (grant: AccessGrant): boolean =>
      grant.holder === holder && [fingerprint, ''].includes(grant.fingerprint);
    // Another replica may have made the grant a moment ago.
    const grant = (await this.recent()).find(fits) ?? (await this.list()).find(fits);
    if (grant === undefined) {
      const advice = 'an operator can issue new ones with `caravan access issue`';
      throw new ApiError(
        'UNAUTHENTICATED',
        `these credentials of ${holder} give no access; ${advice}`,
      );
    }
    if (grant.revokedAtMs > 0) {
      throw new ApiError('UNAUTHENTICATED', `the credentials of ${holder} have been revoked`);
    }
    return new ApiCaller(identity, grant.role as Role, grant.endpoints);
  }

  async list(): Promise<AccessGrant[]> {
    const { grants } = await this.stored.read();
    const replaced = new Set(grants.map(({ holder }) => holder));
    return [...this.standing.filter(({ holder }) => !replaced.has(holder)), ...grants];
  }

  async grant(grants: readonly AccessGrant[], by: ApiCaller): Promise<void> {
    grants.forEach(checkGrant);
    const made = { grantedBy: by.holder, grantedAtMs: Date.now(), revokedAtMs: 0 };
    await this.put(grants.map((grant) => ({ ...grant, ...made })));
    for (const { holder, role, endpoints, fingerprint } of grants) {
      const detail = `${[role, ...endpoints].join(' ')}, certificate ${fingerprint.slice(0, 16)}`;
      this.context.audit({
        kind: 'access',
        action: 'grant',
        actor: by.holder,
        subject: holder,
        detail,
      });
    }
    await this.context.audit.flush();
  }

  async revoke(holders: readonly string[], by: ApiCaller): Promise<void> {
    const all = await this.list();
    const revoked = holders.map((holder) => {
      if (holder === OPERATOR) throw invalid("the node's own operator cannot be revoked");
      const grant = all.find((each) => each.holder === holder);
      if (grant) return { ...grant, revokedAtMs: grant.revokedAtMs || Date.now() };
      throw new ApiError('NOT_FOUND', `${holder} has no access; see \`caravan access list\``);
    });
    await this.put(revoked);
    for (const holder of holders) {
      this.context.audit({ kind: 'access', action: 'revoke', actor: by.holder, subject: holder });
    }
    await this.context.audit.flush();
  }

  private recent(): Promise<AccessGrant[]> {
    if (this.cached === undefined || performance.now() - this.cached.at > FRESH_MS) {
      this.cached = { at: performance.now(), grants: this.list() };
    }
    return this.cached.grants;
  }

  private async put(changed: readonly AccessGrant[]): Promise<void> {
    await this.stored.change((earlier) => {
      const byHolder = new Map([...earlier.grants, ...changed].map((one) => [one.holder, one]));
      const grants = [...byHolder.values()];
      // Revoking must work even when the register is full.
      const adds = changed.some((grant) => grant.revokedAtMs === 0);
      if (adds && JSON.stringify(grants).length > MAX_REGISTER_BYTES) {
        throw new ApiError('RESOURCE_EXHAUSTED', 'the node holds as many grants as it can');
      }
      return { grants };
    });
    this.cached = undefined;
  }
}
