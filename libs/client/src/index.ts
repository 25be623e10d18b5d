export { Holding, Verdict } from '@caravan/contracts';
export type {
  BundleEvent,
  GetStatusResponse,
  HeldBundle,
  IdentifyResponse,
} from '@caravan/contracts';
export { Connection, type ConnectOptions, type Fields, type Stubs } from './connection.js';
export { readCredentials, type Credentials } from './credentials.js';
export { CaravanError, SendError, UnreachableError, type ErrorCode } from './errors.js';
export { CaravanClient, type RegistrationOptions } from './client.js';
export type { Delivery, RegistrationName } from './delivery.js';
export { keysApi, type KeysApi } from './keys.js';
export { operatorApi } from './operator.js';
export type { Format, Payload, Report, SendOptions, Sent } from './sender.js';
export type { SubscribeOptions, Subscription } from './subscription.js';
export { policyApi } from './policy.js';
export { contactsApi } from './contacts.js';
