export { Connection, type ConnectOptions, type Stubs } from './connection.js';
export { readCredentials, type Credentials } from './credentials.js';
export { CaravanError, SendError, UnreachableError, type ErrorCode } from './errors.js';
