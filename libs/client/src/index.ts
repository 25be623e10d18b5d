export { Connection, type ConnectOptions, type Stubs } from './connection.js';
export { readCredentials, type Credentials } from './credentials.js';
export { CaravanError, SendError, UnreachableError, type ErrorCode } from './errors.js';
export { CaravanClient, type RegistrationOptions } from './client.js';
export type { Delivery, RegistrationName } from './delivery.js';
export { operatorApi } from './operator.js';
export type { Format, Payload, Report, SendOptions, Sent } from './sender.js';
export type { SubscribeOptions, Subscription } from './subscription.js';
export { policyApi } from './policy.js';
