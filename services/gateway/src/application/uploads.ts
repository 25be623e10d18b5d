import { Verdict, type CustodyServiceDefinition, type SendResult } from '@caravan/contracts';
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

  /** Unless its bundle is known to be stored, the blob is spent. Custody keeps it if it was. */
  end(upload: Upload, result: SendResult | undefined): void {
    this.open.delete(upload);
    if (upload.blob && result?.outcome?.verdict !== Verdict.STORED) this.spent.push(upload.blob);
  }

  /** What custody is to be told now. If that fails, its sweep finds what was spent. */
  renewal(): { blobs: string[]; spentBlobs: string[] } {
    const blobs = [...this.open].flatMap(({ blob }) => blob ?? []);
    return { blobs, spentBlobs: this.spent.splice(0) };
  }
}
