"""What is made from a schema: example messages, mutations, test strategies and the message reference."""
