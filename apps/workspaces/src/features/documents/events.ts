import { MessageName } from 'nestjs-mediator';

@MessageName('documents.created')
export class DocumentCreated {
  constructor(
    readonly documentId: string,
    readonly projectId: string,
  ) {}
}

@MessageName('documents.updated')
export class DocumentUpdated {
  constructor(
    readonly documentId: string,
    readonly projectId: string,
  ) {}
}

@MessageName('documents.deleted')
export class DocumentDeleted {
  constructor(
    readonly documentId: string,
    readonly projectId: string,
  ) {}
}
