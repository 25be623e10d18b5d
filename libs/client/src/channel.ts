import { Client, connectivityState, type ChannelCredentials } from '@grpc/grpc-js';
import { channelCredentials, SERVER_NAME, type Credentials } from './credentials.js';

const HANDSHAKE_SECONDS = 6;
const CHANNEL_OPTIONS = {
  'grpc.ssl_target_name_override': SERVER_NAME,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 1000,
  'grpc.keepalive_time_ms': 4000,
  'grpc.keepalive_timeout_ms': 8000,
  'grpc.max_receive_message_length': 32 * 2 ** 20,
  'grpc-node.flow_control_window': 2 * 2 ** 20,
};

/** The gRPC channel to a node, which is replaced when the node moves or a handshake hangs. */
export class Channel {
  address: string;
  client: Client;
  private readonly secure: ChannelCredentials;
  private readonly watchdog: NodeJS.Timeout;
  private secondsUnready = 0;
  private isClosed = false;

  constructor(
    private readonly locate: () => string,
    credentials: Credentials,
  ) {
    this.secure = channelCredentials(credentials);
    this.address = locate();
    this.client = new Client(this.address, this.secure, CHANNEL_OPTIONS);
    this.watchdog = setInterval(() => this.checkHandshake(), 1000).unref();
  }

  followNode(): void {
    const address = this.locate();
    if (address !== this.address && !this.isClosed) this.redial(address);
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.watchdog);
    this.client.close();
  }

  private redial(address: string): void {
    this.client.close();
    this.address = address;
    this.client = new Client(address, this.secure, CHANNEL_OPTIONS);
    this.secondsUnready = 0;
  }

  /** A frozen replica accepts a connection and never answers, and grpc-js would wait for ever. */
  private checkHandshake(): void {
    const state = this.client.getChannel().getConnectivityState(false);
    const isSettled = state === connectivityState.READY || state === connectivityState.IDLE;
    this.secondsUnready = isSettled ? 0 : this.secondsUnready + 1;
    if (this.secondsUnready >= HANDSHAKE_SECONDS) this.redial(this.address);
  }
}
