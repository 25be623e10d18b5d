import { ContactsApiServiceService } from '@caravan/contracts';
import type { Connection, Stubs } from './connection.js';

/** Shows and changes the node's contact plan, and explains its routes. */
export function contactsApi(connection: Connection): Stubs<typeof ContactsApiServiceService> {
  return connection.stubs(ContactsApiServiceService, [
    'listContacts',
    'exportContacts',
    'explainRoute',
  ]);
}
