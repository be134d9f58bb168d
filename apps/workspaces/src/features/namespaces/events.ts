import { MessageName } from 'nestjs-mediator';

/** Published inside a namespace before it is deleted. A subscriber that throws keeps it. */
@MessageName('namespaces.deleting')
export class DeletingNamespace {
  constructor(readonly namespaceId: string) {}
}
