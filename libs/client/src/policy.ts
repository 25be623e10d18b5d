import { PolicyApiServiceService } from '@caravan/contracts';
import type { Connection, Stubs } from './connection.js';

/** Shows, applies and explains the node's security policy. */
export function policyApi(connection: Connection): Stubs<typeof PolicyApiServiceService> {
  return connection.stubs(PolicyApiServiceService, ['showPolicy', 'applyPolicy', 'explainPolicy']);
}
