import { OperatorServiceService } from '@caravan/contracts';
import type { Connection, Stubs } from './connection.js';

/** Status, held bundles, the audit log and access. */
export function operatorApi(connection: Connection): Stubs<typeof OperatorServiceService> {
  return connection.stubs(OperatorServiceService, [
    'getStatus',
    'listBundles',
    'inspectBundle',
    'summariseDrops',
    'readAudit',
    'verifyAudit',
    'listAccess',
    'grantAccess',
    'revokeAccess',
    'createSignInLink',
  ]);
}
