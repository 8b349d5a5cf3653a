"""tablegen"""
