export class OrderPlaced {
  constructor(readonly orderId: string) {}
}
