;;; gemini-request.el --- Asking from any buffer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Commands that send a request along with a file, another buffer, a diagnostic
;; or a hunk under review.  Remarks are noted in any kind of review, and go to
;; the model together.

;;; Code:

(require 'gemini-list)
(require 'gemini-shell)
(cl-eval-when (compile) (require 'ediff))

(declare-function dired-get-marked-files "dired")

(defconst gemini--context-size 200000
  "The most characters of a buffer to send.  Its end is kept.")

(defun gemini--submit (text label &rest fields)
  "Send the request TEXT with FIELDS, shown after LABEL, and show the conversation."
  (let ((buffer (gemini--running-conversation)))
    (with-current-buffer buffer
      (apply #'gemini--send-prompt text (and label (format "[%s] " label)) fields))
    (unless gemini--ediff
      (when-let* ((window (display-buffer buffer)))
        (set-window-point window (with-current-buffer buffer (point-max)))))))

(defun gemini--focus ()
  "Return the current buffer's file, point and region, if it is in the project."
  (when-let* ((base (or (buffer-base-buffer) (current-buffer)))
              ((memq base (gemini--buffers-in (gemini--root))))
              ((not (gemini--transformed-file-p (buffer-file-name base)))))
    (when (gemini--secret-p)
      (if (use-region-p) (gemini--confirm-sending)
        (message "%s has decrypted text, so the file is sent as it is saved" (buffer-name))))
    (gemini--fields
     :path (gemini--path (gemini--true-name base))
     :line (line-number-at-pos nil t)
     :column (current-column)
     :region (and (use-region-p)
                  (list :startLine (line-number-at-pos (region-beginning) t)
                        :endLine (line-number-at-pos (max (region-beginning) (1- (region-end))) t)
                        :text (buffer-substring-no-properties (region-beginning) (region-end)))))))

(defun gemini--read-arguments (relation)
  "Ask for a request in RELATION to this buffer.  Return it and its project."
  (let ((root (gemini--choose-project)))
    (list (gemini--read-request (format "Gemini, %s %s: " relation (buffer-name)) root) root)))

;;;###autoload
(defun gemini-focus-on-buffer (request &optional root)
  "Send REQUEST with the current buffer as it is now, its point and its region.
In the request, @ and part of a name complete to a file of the project.
It goes to the project ROOT, by default this buffer's.

The answer appears in the conversation.  No file changes until you accept
what is proposed, with \\[gemini-inline-review] or \\[gemini-ediff-latest-proposal]."
  (interactive (gemini--read-arguments "about"))
  (let ((gemini--chosen-root root))
    (if-let* ((focus (gemini--focus)))
        (gemini--submit request (buffer-name) :focus focus)
      (gemini--send-context request)))
  (setq deactivate-mark t))

;;;###autoload
(defun gemini-send-context (request &optional root)
  "Send REQUEST with the region, or else the whole buffer, of any kind.
In Dired, send the marked files.  It goes to the project ROOT, by
default this buffer's."
  (interactive (gemini--read-arguments "with"))
  (let ((gemini--chosen-root root)) (gemini--send-context request)))

(defun gemini--send-context (request)
  "Send REQUEST with the region, the buffer or the marked files."
  (if (and (derived-mode-p 'dired-mode) (not (use-region-p)))
      (let ((mention (lambda (file)
                       (format " @\"%s\""
                               (file-relative-name (file-truename file) (gemini--root))))))
        (gemini--submit (concat request (mapconcat mention (dired-get-marked-files) "")) nil))
    (let* ((end (if (use-region-p) (region-end) (point-max)))
           (start (if (use-region-p) (region-beginning) (point-min)))
           (from (max start (- end gemini--context-size)))
           (text (concat (and (> from start) "[The start is left out.]\n")
                         (buffer-substring-no-properties from end))))
      (gemini--confirm-sending)
      (gemini--submit request (buffer-name) :context `[(:name ,(buffer-name) :text ,text)])
      (setq deactivate-mark t))))

;;;###autoload
(defun gemini-fix-error ()
  "Ask for a fix of the diagnostic on this line, or of this line of a compilation."
  (interactive)
  (if (compilation-buffer-p (current-buffer))
      (gemini-send-context
       (format "Fix this error: %s"
               (buffer-substring-no-properties (line-beginning-position) (line-end-position))))
    (let* ((line (line-number-at-pos nil t))
           (here (seq-filter (lambda (found) (eql (car found) line)) (gemini--diagnostics))))
      (unless here (user-error "There is no diagnostic on this line"))
      (gemini--confirm-sending)
      (gemini-focus-on-buffer
       (format "Fix this, on line %d: %s" line (mapconcat #'caddr here "\n"))))))

;;;###autoload
(defun gemini-attach (file)
  "Have the next prompt take the image or PDF in FILE, which may be anywhere."
  (interactive "fAttach: ")
  (gemini--attach-and-show (gemini--read-media file)))

;;;###autoload
(defun gemini-yank-image ()
  "Have the next prompt take the image on the clipboard."
  (interactive)
  (gemini--attach-and-show (gemini--clipboard-media)))

(defun gemini--attach-and-show (media)
  "Attach MEDIA in the conversation of a project, and show that."
  (let ((gemini--chosen-root (gemini--choose-project)))
    (with-current-buffer (gemini--running-conversation)
      (apply #'gemini--attach media)
      (display-buffer (current-buffer)))))

;;;; Remarks on hunks

(defun gemini--ediff-hunk ()
  "Return the current hunk of the review, as the user's lines and the proposal's."
  (with-current-buffer (gemini--ediff-control gemini--ediff)
    (unless (ediff-valid-difference-p) (user-error "No hunk is selected"))
    (let ((side (lambda (name)
                  (ediff-get-region-contents ediff-current-difference name ediff-control-buffer))))
      (format "At line %d, the user has:\n%s\nand you proposed:\n%s"
              (let ((start (ediff-get-diff-posn 'A 'beg)))
                (with-current-buffer ediff-buffer-A (line-number-at-pos start)))
              (funcall side 'A) (funcall side 'B)))))

(defun gemini--hunk-here ()
  "Return the project, the review and the text of the hunk under review."
  (if (not gemini--ediff)
      (list gemini--root (gemini--diff-review) (gemini--diff-hunk-text))
    (with-current-buffer (gemini--ediff-a gemini--ediff) (gemini--confirm-sending))
    (list (gemini--ediff-root gemini--ediff) (gemini--ediff-review gemini--ediff)
          (gemini--ediff-hunk))))

;;;###autoload
(defun gemini-revise-hunk (remark)
  "Send the hunk under review, with REMARK on how to revise it.
An ediff is closed with its proposal pending, since a new one will come."
  (interactive "sRevise this hunk: ")
  (pcase-let* ((`(,root ,review ,hunk) (gemini--hunk-here))
               (name (plist-get review :name)))
    (when gemini--ediff (gemini--ediff-close gemini--ediff))
    (with-temp-buffer
      (setq gemini--root root)
      (gemini--submit (concat "Revise this hunk: " remark) name
                      :context (vector (list :name (concat "a hunk of " name) :text hunk))))))

(defun gemini--read-remark ()
  "Ask for a remark, and return it unless it is empty."
  (let ((remark (read-string "Remark: ")))
    (and (not (string-blank-p remark)) remark)))

(defun gemini--add-remark (root review hunk remark)
  "Note REMARK on the text HUNK of REVIEW of ROOT, or without one, on its file."
  (cl-callf append (gemini--project-remarks (gemini--project root))
    (list (list (plist-get review :name) hunk remark))))

(defun gemini--describe-remarks (root)
  "Say how to send the remarks for ROOT, as the end of a message, if there are any."
  (if-let* ((remarks (gemini--project-remarks (gemini--project root))))
      (format "; %s sends %d remark%s" (substitute-command-keys "\\[gemini-send-remarks]")
              (length remarks) (if (cdr remarks) "s" ""))
    ""))

;;;###autoload
(defun gemini-remark ()
  "Note a remark on the hunk under review, or in the list, on the file.
\\[gemini-send-remarks] sends all that you have noted."
  (interactive)
  (pcase-let ((`(,root ,review ,hunk) (if (derived-mode-p 'gemini-list-mode)
                                          (list gemini--root (gemini--list-review))
                                        (gemini--hunk-here))))
    (when-let* ((remark (gemini--read-remark)))
      (gemini--add-remark root review hunk remark)
      (message "Noted%s" (gemini--describe-remarks root)))))

;;;###autoload
(defun gemini-send-remarks (&optional discard)
  "Send the remarks that you have noted on hunks, as one prompt.
With a prefix argument, DISCARD them instead."
  (interactive "P")
  (let* ((project (gemini--project (gemini--root)))
         (remarks (or (gemini--project-remarks project) (user-error "No remark is noted"))))
    (unless discard
      (cl-loop for (name hunk remark) in remarks
               for number from 1
               concat (format "\n%d. %s: %s" number name remark) into text
               when hunk collect (list :name (format "hunk %d, of %s" number name) :text hunk)
               into hunks
               finally (gemini--submit (concat "Revise your proposals:" text) nil
                                       :context (vconcat hunks))))
    (setf (gemini--project-remarks project) nil)))

(provide 'gemini-request)
;;; gemini-request.el ends here
