import { isIP } from 'node:net';
import { parseAddress } from '@caravan/platform';
import { experimental, type ChannelOptions } from '@grpc/grpc-js';

const SCHEME = 'replicas';
const LOOK_UP_MS = 5000;

/**
 * grpc-js looks a name up again only when a connection ends, so a replica that is added under that
 * name would get no work. This keeps looking, and leaves the connections as they are.
 */
class PollingResolver implements experimental.Resolver {
  private readonly dns: experimental.Resolver;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    target: experimental.GrpcUri,
    listener: experimental.ResolverListener,
    options: ChannelOptions,
  ) {
    this.dns = experimental.createResolver({ ...target, scheme: 'dns' }, listener, options);
  }

  static getDefaultAuthority(target: experimental.GrpcUri): string {
    return target.path;
  }

  updateResolution(): void {
    this.timer ??= setInterval(() => this.dns.updateResolution(), LOOK_UP_MS).unref();
    this.dns.updateResolution();
  }

  destroy(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    this.dns.destroy();
  }
}

/** The gRPC target for all the replicas behind `HOST:PORT`. */
export function replicasAt(address: string): string {
  if (isIP(parseAddress(address).host)) return address;
  experimental.registerResolver(SCHEME, PollingResolver);
  return `${SCHEME}:${address}`;
}
