import type { CreateSignInLinkRequest, CreateSignInLinkResponse } from '@caravan/contracts';
import { parseConsoleUrl, type Config } from '@caravan/platform';
import type { ApiCaller } from '../access/caller.js';
import { ApiError } from '../api-error.js';
import { answersTo, consoleUrl } from './origins.js';
import type { Sessions } from './sessions.js';

function baseFor({ console: settings }: Config, wanted: string): string {
  const own = consoleUrl(settings);
  if (own === undefined) {
    const setting = settings.enabled ? 'console.listen' : 'console.enabled';
    throw new ApiError('FAILED_PRECONDITION', `this node has no console; set ${setting}`);
  }
  try {
    const base = wanted === '' ? own : parseConsoleUrl(wanted);
    if (answersTo(settings, new URL(base))) return base;
    throw new RangeError(`the console does not answer to ${base}; set console.url to that`);
  } catch (cause) {
    throw new ApiError('INVALID_ARGUMENT', (cause as Error).message, { cause });
  }
}

export async function createSignInLink(
  config: Config,
  sessions: Sessions,
  request: CreateSignInLinkRequest,
  caller: ApiCaller,
): Promise<CreateSignInLinkResponse> {
  const role = request.role || caller.role;
  if (role !== 'viewer' && role !== 'operator') {
    throw new ApiError('INVALID_ARGUMENT', 'the roles of the console are viewer and operator');
  }
  caller.requireRole(role, `a link for the ${role} role`);
  const base = baseFor(config, request.url);
  const { secret, expiresAtMs } = await sessions.createLink(caller.identity, role);
  return { link: `${base}/#sign-in=${secret}`, expiresAtMs, holder: caller.holder, role };
}
