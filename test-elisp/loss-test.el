;;; loss-test.el --- Tests that a review loses and hides nothing  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The user's typing, their secrets, and changes that a hunk would not show.

;;; Code:

(require 'org)
(require 'org-crypt)
(require 'test-helper)
(cl-eval-when (compile) (require 'ediff))
(require 'whitespace)

(defun gemini-test-type (buffer after text)
  "Type TEXT in BUFFER, just AFTER the first place that has that string."
  (with-current-buffer buffer
    (goto-char (point-min))
    (search-forward after)
    (insert text)))

(defun gemini-test-refusal (function)
  "Call FUNCTION, and return the message of the error that it must signal."
  (cadr (should-error (funcall function) :type 'user-error)))

;;;; Typing

(gemini-deftest gemini-typing-that-the-charset-lacks-is-kept
    ("a.txt" (concat "caf\351\n" (gemini-test-lines)))
  (find-file "a.txt")
  (gemini-test-type "a.txt" "line 10." " 5 €")
  (gemini-test-propose)
  (should (string-search "5 €"
                         (gemini-test-turn (gemini-test-call "read_file" :file_path "a.txt"))))
  (gemini-test-keys "C-c j d")
  (should (string-search "cannot hold €" (gemini-test-refusal #'gemini-diff-accept-all)))
  (gemini-test-keys "e")
  (should (string-search "cannot hold €" (gemini-test-refusal #'gemini-ediff-accept)))
  (with-current-buffer "a.txt" (set-buffer-file-coding-system 'iso-8859-15))
  (gemini-test-keys "C-c C-c")
  (should (equal (gemini-test-read "a.txt")
                 (concat "caf\351\n"
                         (gemini-test-lines 2 "two" 10 "line 10. 5 \244" 20 "twenty")))))

(gemini-deftest gemini-typing-in-a-hunk-outlives-a-change-on-disk ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e")
  (gemini-test-type "a.txt" "line 2." " mine")
  (call-process "sed" nil nil nil "-i.old" "s/line 10./pulled/" "a.txt")
  (should (string-search "both here and on disk" (gemini-test-refusal #'gemini-ediff-reject)))
  (gemini-test-keys "q")
  (should (equal (gemini-test-text "a.txt") (gemini-test-lines 2 "line 2. mine")))
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 10 "pulled"))))

(gemini-deftest gemini-a-taken-hunk-can-be-edited-after-leaving ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e b q")
  (gemini-test-type "a.txt" "two" " and more")
  (gemini-test-keys "C-c j l A")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two and more" 20 "twenty"))))

(gemini-deftest gemini-a-taken-hunk-that-is-undone-stays-in-the-proposal
    ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e b")
  (with-current-buffer "a.txt" (undo-boundary) (undo))
  (gemini-test-type "a.txt" "line 10." " mine")
  (gemini-test-keys "C-c C-c")
  (should (equal (gemini-test-read "a.txt")
                 (gemini-test-lines 2 "two" 10 "line 10. mine" 20 "twenty"))))

(gemini-deftest gemini-a-taken-hunk-that-is-reverted-is-still-pending ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e b q")
  (with-current-buffer "a.txt" (revert-buffer t t))
  (gemini-test-keys "C-c j l A")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two" 20 "twenty"))))

(gemini-deftest gemini-an-edit-of-a-proposal-comes-back-from-the-journal
    ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e")
  (gemini-test-type ediff-buffer-B "two" " of mine")
  (gemini-test-keys "C-c C-k")
  (gemini-test-keys "C-c j h RET")
  (should (string-search "+two of mine" (gemini-test-text "*gemini revision*")))
  (gemini-test-keys "r C-c j e C-c C-c")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two of mine" 20 "twenty"))))

(gemini-deftest gemini-an-edit-of-a-proposal-is-kept-when-emacs-exits ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e")
  (gemini-test-type ediff-buffer-B "two" " of mine")
  (should (memq #'gemini--ediff-keep-all kill-emacs-hook))
  (gemini--ediff-keep-all)
  (call-process "node" nil nil nil gemini-program "proposals" "apply" "--all")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two of mine" 20 "twenty"))))

;;;; Buffers that are not their files

(gemini-deftest gemini-a-compressed-file-is-accepted-and-undone-as-its-bytes ()
  (call-process "sh" nil nil nil "-c" "echo one | gzip > a.gz")
  (find-file "a.gz")
  (gemini-test-run-command "echo two | gzip > a.gz")
  (insert "typed ")
  (gemini-test-keys "C-c j l")
  (should (string-search "save or revert" (gemini-test-refusal #'gemini-list-accept-all)))
  (with-current-buffer "a.gz" (revert-buffer t t))
  (gemini-test-keys "A")
  (should (equal (gemini-test-text "a.gz") "two\n"))
  (should (equal (shell-command-to-string "gunzip < a.gz") "two\n"))
  (gemini-test-keys "u")
  (should (equal (gemini-test-text "a.gz") "one\n")))

(gemini-deftest gemini-a-decrypted-file-is-sent-only-if-the-user-says-so ()
  (find-file "a.txt.gpg")
  (insert "SECRET")
  (should (string-search "is encrypted" (gemini-test-turn (gemini-test-call
                                                           "emacs_command"
                                                           :command "(outline \"a.txt.gpg\")"))))
  (should (string-search "no such file"
                         (gemini-test-turn (gemini-test-call "read_file" :file_path "a.txt.gpg"))))
  (cl-letf (((symbol-function 'yes-or-no-p) #'ignore))
    (should-error (gemini-focus-on-buffer "Go.") :type 'user-error)
    (with-current-buffer (make-indirect-buffer (current-buffer) "part")
      (should-error (gemini-send-context "Go.") :type 'user-error)))
  (should-not (string-search "SECRET" (gemini-test-read "../requests")))
  (gemini-test-reply "Seen.")
  (cl-letf (((symbol-function 'yes-or-no-p) #'always)) (gemini-focus-on-buffer "Go."))
  (gemini-test-settle)
  (should (string-search "SECRET" (gemini-test-told))))

(gemini-deftest gemini-a-decrypted-org-entry-is-neither-sent-nor-saved
    ("a.org"
     "* Open\nold\n* Keys :crypt:\n-----BEGIN PGP MESSAGE-----\nx\n-----END PGP MESSAGE-----\n")
  (find-file "a.org")
  (should-not (gemini--secret-p))
  (gemini-test-turn (gemini-test-edit "a.org" "old" "new"))
  ;; This is what `org-decrypt-entry' does to the buffer.
  (re-search-forward "-----BEGIN[^\0]*")
  (replace-match "secret\n" t)
  (gemini-test-reply "Seen.")
  (gemini-focus-on-buffer "Go.")
  (gemini-test-settle)
  (should-error (gemini-ediff-latest-proposal) :type 'user-error)
  (gemini-test-keys "C-c j d")
  (should-error (gemini-diff-accept-all) :type 'user-error)
  (with-current-buffer "a.org" (set-buffer-modified-p nil))
  (gemini-test-keys "A")
  (should (string-match-p "new\n.*\n-----BEGIN" (gemini-test-read "a.org")))
  (should (= 1 (call-process "grep" nil nil nil "-rq" "secret$\\|secret\\\\n" gemini-test-base))))

(ert-deftest gemini-a-drawer-or-an-entry-with-no-tag-can-be-secret ()
  (pcase-dolist (`(,text ,secret)
                 `(("* Bank :crypt:\n:LOGIN:\npassword\n:END:\n" t)
                   (,(concat "* Bank\n" (propertize "password\n" 'org-crypt-text "x")) t)
                   ("* Bank :crypt:\n:PROPERTIES:\n:ID: 1\n:END:\n* Open\ntext\n" nil)))
    (with-temp-buffer
      (org-mode)
      (insert text)
      (should (eq (and (gemini--secret-p) t) secret)))))

;;;; What is shown

(gemini-deftest gemini-no-save-hook-changes-a-line ("a.txt" (gemini-test-lines 9 "spaces  "))
  (find-file "a.txt")
  (let ((saves 0))
    (add-hook 'write-file-functions (lambda () (whitespace-cleanup) nil) nil t)
    (add-hook 'write-contents-functions (lambda () (delete-trailing-whitespace) nil) nil t)
    (add-hook 'after-save-hook
              (lambda ()
                (cl-incf saves)
                (set-file-modes buffer-file-name #o755)
                (call-process "sed" nil nil nil "-i.old" "s/ *$//" buffer-file-name)
                (revert-buffer t t t))
              nil t)
    (gemini-test-propose)
    (gemini-test-keys "C-c j e C-c C-c")
    (should (= saves 1)))
  (should-not (file-executable-p "a.txt"))
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two" 9 "spaces  " 20 "twenty")))
  (should (equal (buffer-string) (gemini-test-read "a.txt"))))

(gemini-deftest gemini-folds-and-link-markup-open-for-a-review-and-close-again
    ("a.org" "* One\nSee [[file:old][this]].\n* Two\nmore\n")
  (find-file "a.org")
  (font-lock-ensure)
  (org-shifttab)
  (gemini-test-turn (gemini-test-edit "a.org" "file:old" "file:new")
                    (gemini-test-edit "a.org" "more" "moreover"))
  (gemini-test-keys "C-c j e")
  (let ((hidden (lambda (buffer text)
                  (with-current-buffer buffer
                    (font-lock-ensure)
                    (invisible-p (1+ (string-search text (buffer-string))))))))
    (should-not (funcall hidden ediff-buffer-A "old"))
    (should-not (funcall hidden ediff-buffer-B "new"))
    (gemini-test-keys "C-c C-c")
    (should (funcall hidden "a.org" "See"))
    (should (funcall hidden "a.org" "over"))))

(gemini-deftest gemini-ediff-shows-spacing-whatever-its-options ("a.txt" (gemini-test-lines))
  (gemini-test-turn (gemini-test-edit "a.txt" "line 2." "  line 2."))
  (unwind-protect
      (progn (customize-set-variable 'ediff-diff-options "-w")
             (gemini-test-keys "C-c j e")
             (should (= ediff-number-of-differences 1)))
    (customize-set-variable 'ediff-diff-options "")))

(gemini-deftest gemini-a-change-of-line-endings-is-put-in-words
    ("a.txt" (string-replace "\n" "\r\n" (gemini-test-lines)))
  (gemini-test-run-command "tr -d '\\r' < a.txt > b; mv b a.txt")
  (dolist (keys '("C-c j l" "d"))
    (gemini-test-keys keys)
    (should (string-search "line endings CRLF to LF" (buffer-string))))
  (gemini-test-keys "e")
  (should (string-search "CRLF to LF" (buffer-local-value 'header-line-format ediff-buffer-A)))
  (gemini-test-keys "C-c C-c")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines))))

(gemini-deftest gemini-a-rename-is-one-review-and-its-buffer-follows ("a.txt" (gemini-test-lines))
  (set-file-modes "a.txt" #o600)
  (find-file "a.txt")
  (gemini-test-run-command "sed -i s/^line.2[.]/two/ a.txt; mv a.txt b.txt")
  (gemini-test-type "a.txt" "line 10." " unsaved")
  (gemini-test-keys "C-c j d")
  (should (string-match-p "\\`diff rename.*\n--- a/a.txt\n\\+\\+\\+ b/b.txt\n" (buffer-string)))
  (gemini-test-keys "e")
  (should (= ediff-number-of-differences 1))
  (gemini-test-keys "b C-c C-c")
  (should (equal (gemini-test-read "b.txt") (gemini-test-lines 2 "two" 10 "line 10. unsaved")))
  (should (equal (gemini-test-text "b.txt") (gemini-test-read "b.txt")))
  (should (= (file-modes "b.txt") #o600))
  (should-not (or (get-buffer "a.txt") (gemini-test-read "a.txt") (gemini-test-pending)))
  (gemini-test-keys "u")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 10 "line 10. unsaved")))
  (should (equal (gemini-test-text "a.txt") (gemini-test-read "a.txt"))))

(gemini-deftest gemini-dropping-a-hunk-in-ediff-outdates-the-run
    ("a.txt" (gemini-test-lines) "check" "true")
  (gemini-test-propose)
  (gemini-test-run-command "sh check")
  (gemini-test-keys "C-c j e b")
  (let ((header (lambda () (buffer-local-value 'header-line-format ediff-buffer-A))))
    (should (string-search "modify, sh check: exit 0" (funcall header)))
    (gemini-test-keys "a")
    (should (string-search "out of date: sh check" (funcall header)))))

(gemini-deftest gemini-typing-in-ediff-outdates-the-run ("a.txt" (gemini-test-lines) "check" "true")
  (gemini-test-propose)
  (gemini-test-run-command "sh check")
  (gemini-test-keys "C-c j e")
  (gemini-test-type "a.txt" "line 10." " mine")
  (should (string-search "out of date" (buffer-local-value 'header-line-format ediff-buffer-A))))

(gemini-deftest gemini-typing-during-a-review-keeps-the-bytes-of-a-literal-buffer
    ("a.txt" (gemini-test-lines 11 "café"))
  (find-file-literally "a.txt")
  (gemini-test-propose)
  (gemini-test-keys "C-c j e")
  (with-current-buffer "a.txt" (goto-char (point-max)) (insert "mine\n"))
  (gemini-test-keys "C-c C-c")
  (should (equal (decode-coding-string (gemini-test-read "a.txt") 'utf-8)
                 (concat (gemini-test-lines 2 "two" 11 "café" 20 "twenty") "mine\n"))))

(provide 'loss-test)
;;; loss-test.el ends here
