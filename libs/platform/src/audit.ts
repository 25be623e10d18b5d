import type { Bus } from './bus/bus.js';
import type { ServiceName } from './bus/layout.js';

export interface AuditEvent {
  readonly kind: 'key' | 'policy' | 'access' | 'plan' | 'security-failure';
  /** A short fixed word, such as `generate` or `bab-invalid`. */
  readonly action: string;
  /** Who did it: the holder of a credential, or a neighbour. */
  readonly actor: string;
  /** What it was done to: a key, a policy or a bundle. */
  readonly subject: string;
  readonly detail?: string | undefined;
}

export type Audit = (event: AuditEvent) => void;

export function auditOver(bus: Bus, service: ServiceName): Audit {
  const subject = `${bus.names.streamSubject('audit')}.${service}`;
  return (event) => bus.connection.publish(subject, JSON.stringify({ version: 1, ...event }));
}
