import { KeyServiceService } from '@caravan/contracts';
import type { Connection, Stubs } from './connection.js';

export type KeysApi = Stubs<typeof KeyServiceService>;

/** Keys, certificates and pairing. */
export function keysApi(connection: Connection): KeysApi {
  return connection.stubs(KeyServiceService, [
    'listKeys',
    'importKeys',
    'exportKey',
    'revokeKey',
    'requestCertificate',
    'getCard',
  ]);
}
