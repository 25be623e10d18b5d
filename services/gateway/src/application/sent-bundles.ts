// What a caller may do with a bundle by its ID.
import { unescape } from 'node:querystring';
import { isNullEid, type Eid } from '@caravan/bundle';
import type {
  CustodyServiceDefinition,
  TraceBundleRequest,
  TraceBundleResponse,
} from '@caravan/contracts';
import type { Caller } from '@caravan/platform';
import type { ApiCaller } from '../access/caller.js';
import { ApiError } from '../api-error.js';

const DEFAULT_EVENTS = 100;
const MAX_EVENTS = 1000;
const MAX_IDS = 1000;
const SEARCH_TIMEOUT_MS = 20_000;

const BUNDLE_ID = /^[\w-]+,([\w:/.%-]+),\d+\.\d+(\+\d+\.\d+)?$/;

function sourceOfId(id: string): Eid {
  const [, source] = BUNDLE_ID.exec(id) ?? [];
  if (source === undefined) {
    const problem = `${JSON.stringify(id.slice(0, 80))} is not a bundle ID`;
    throw new ApiError('INVALID_ARGUMENT', `${problem}; one looks like bp7,ipn:1.0,851064296072.4`);
  }
  return unescape(source) as Eid;
}

/** An application may ask only about the bundles that it may have sent. */
function requireOwnBundle(id: string, caller: ApiCaller): void {
  const source = id === '' ? undefined : sourceOfId(id);
  if (caller.role !== 'application') return;
  if (source === undefined || isNullEid(source)) {
    throw new ApiError('PERMISSION_DENIED', 'an application has to name one of its own bundles');
  }
  caller.requireEndpoint(source);
}

export async function cancel(
  custody: Caller<typeof CustodyServiceDefinition>,
  ids: string[],
  caller: ApiCaller,
): Promise<string[]> {
  if (ids.length === 0 || ids.length > MAX_IDS || ids.includes('')) {
    throw new ApiError('INVALID_ARGUMENT', `name from 1 to ${MAX_IDS} bundles`);
  }
  for (const id of ids) requireOwnBundle(id, caller);
  const cancelled: string[] = [];
  let cursor = '';
  do {
    const page = await custody.cancelHeld({ ids, cursor }, SEARCH_TIMEOUT_MS);
    cancelled.push(...page.cancelled);
    cursor = page.cursor;
  } while (cursor !== '');
  return cancelled;
}

export function trace(
  custody: Caller<typeof CustodyServiceDefinition>,
  request: TraceBundleRequest,
  caller: ApiCaller,
): Promise<TraceBundleResponse> {
  requireOwnBundle(request.id, caller);
  const limit = Math.min(request.limit || DEFAULT_EVENTS, MAX_EVENTS);
  return custody.history({ ...request, limit }, SEARCH_TIMEOUT_MS);
}
