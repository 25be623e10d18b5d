import { compileEidPattern, type Eid, type EidMatcher } from '@caravan/bundle';
import { ApiError } from '../api-error.js';

export const ROLES = ['application', 'viewer', 'operator'] as const;
export type Role = (typeof ROLES)[number];

/** What a certificate of the node's authority says. */
export interface Identity {
  readonly holder: string;
  readonly fingerprint: string;
  readonly validUntilMs: number;
}

/** Someone who has been authenticated, by whatever transport. */
export class ApiCaller {
  private readonly matchers: readonly EidMatcher[];

  constructor(
    readonly identity: Identity,
    readonly role: Role,
    readonly endpoints: readonly string[] = [],
  ) {
    this.matchers = endpoints.map(compileEidPattern);
  }

  get holder(): string {
    return this.identity.holder;
  }

  /** An operator has every role. */
  requireRole(role: Role | 'anyone', method: string): void {
    if (role === 'anyone' || this.role === role || this.role === 'operator') return;
    throw new ApiError(
      'PERMISSION_DENIED',
      `${method} takes the ${role} role, and ${this.holder} has the ${this.role} role`,
    );
  }

  mayActAs(endpoint: Eid): boolean {
    if (this.role !== 'application') return this.role === 'operator';
    return this.matchers.some((matches) => matches(endpoint));
  }

  requireEndpoint(endpoint: Eid): void {
    if (this.mayActAs(endpoint)) return;
    const granted = this.endpoints.join(', ') || 'no endpoint';
    throw new ApiError(
      'PERMISSION_DENIED',
      `${endpoint} is not granted to ${this.holder}, which may act as ${granted}`,
    );
  }
}
