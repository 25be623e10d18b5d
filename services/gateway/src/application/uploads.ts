import type { CustodyServiceDefinition } from '@caravan/contracts';
import { PayloadRoom, type Caller, type ServiceContext } from '@caravan/platform';
import { Upload } from './upload.js';

/** The payloads that this replica has written, and that no stored bundle may refer to yet. */
export class Uploads {
  private readonly open = new Set<Upload>();
  private readonly spent: string[] = [];
  private readonly room: PayloadRoom;

  constructor(
    private readonly context: ServiceContext,
    custody: Caller<typeof CustodyServiceDefinition>,
  ) {
    this.room = new PayloadRoom(custody, context.config);
  }

  begin(signal: AbortSignal): Upload {
    const upload = new Upload(this.context, this.room, signal);
    this.open.add(upload);
    return upload;
  }

  /** However the call ended. Custody keeps the blob if its bundle was stored. */
  end(upload: Upload): void {
    this.open.delete(upload);
    if (upload.blob) this.spent.push(upload.blob);
  }

  /** What custody is to be told now. If that fails, its sweep finds what was spent. */
  renewal(): { blobs: string[]; spentBlobs: string[] } {
    const blobs = [...this.open].flatMap(({ blob }) => blob ?? []);
    return { blobs, spentBlobs: this.spent.splice(0) };
  }
}
